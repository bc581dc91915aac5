"""Start with the path alone and do as each refusal says: that must lead to the right numbers, from a frame too."""

import re

import pandas as pd
import pytest

from framework.mortality import read_experience, read_improvement, read_table
from markets import bootstrap_curve, read_curve, read_history, read_swaptions

AS_SHOWN = object()  # The message must spell the value out.
ANNUAL, PERCENT = {"compounding": "annual"}, {"unit": "percent"}


def follow(reader, source, known):
    """Return what is read by one who knows some facts, and gives each only when a message asks for it."""
    given = {}
    while True:
        try:
            result = reader(source, **given)
        except ValueError as error:
            asked = [name for name in re.findall(r"(\w+)=", str(error)) if name in known and name not in given]
            assert asked, f"with {given}, this names nothing that helps: {error}"
            given[asked[0]] = known[asked[0]]
            if given[asked[0]] is AS_SHOWN:
                given[asked[0]] = eval(re.search(rf"\b{asked[0]}=({{.*?}}|'.*?'|\d+)", str(error))[1])
        else:
            assert given.keys() == known.keys(), "it was read without a question that it needed"
            return result


def lines(*rows):
    return "\n".join(rows) + "\n"


def sources(write, text):
    path = write(text)
    yield path
    if "," in text.partition("\n")[0] and ";" not in text:
        yield pd.read_csv(path)
        yield pd.read_csv(path, header=None, dtype=str)


LIFE_TABLES = {
    "intervals": (lines("Age (years),qx", "70\u201371,0.1", "71\u201372,0.2", "72 and over,1"), {}),
    "coded ages": (lines("age,q", "Y70,0.1", "Y71,0.2", "Y_GE72,1"), {}),
    "open at the bottom": (lines("age,q", "<= 70,0.1", "71 years,0.2"), {}),
    "ages oddly named": (lines("n,vek,q", "1,70,0.1", "2,71,0.2"), {"ages": AS_SHOWN}),
    "ages after text": (lines("land,vek,q", "X,70,0.1", "X,71,0.2"), {"ages": "vek"}),
    "ages headed years": (lines("years,q", "70,0.1", "71,0.2"), {"ages": 1}),
    "ends early": (lines("x,A,B", "70,0.5,0.1", "71,0.6,0.2", "72,0.7,"), {"column": "B"}),
    "starts late": (lines("x,A,B", "69,0.4,NA", "70,0.5,0.1", "71,0.6,0.2"), {"column": "B"}),
    "a hole": (lines("age,q", "68,0.05", "69,", "70,0.1", "71,0.2"), {"where": {"age": lambda age: age > 69}}),
    "survivors": (lines("x,Tab", "70,1000", "71,900", "72,720"), {"values": AS_SHOWN}),
    "survivors by birth": (
        lines("Age,1950,1951", "69,0,1000", "70,1000,990", "71,900,980", "72,720,970", "73,0,0"),
        {"column": "1950", "values": AS_SHOWN},
    ),
    "rates by birth": (lines("Age,1950,1951,1952", "70,0.2,0.1,0.05", "71,0.3,0.2,0.1"), {"column": AS_SHOWN}),
    "row names": (lines('"","X","TabM","TabF"', '"1",70,0.1,0.05', '"2",71,0.2,0.1'), {"sex": "male"}),
    "side by side": (
        lines("Age,Child qx,,Age,Adult qx", "0,0.005,,70,0.1", "1,0.001,,71,0.2", "2,0.001,,,"),
        {"column": "Adult qx"},
    ),
    "sexes above units": (
        lines(",Males,,Females,", ",lx,qx,lx,qx", "Age,no.,rate,no.,rate", "70,10,0.3,10,0.1", "71,7,0.4,9,0.2"),
        {"sex": "female"},
    ),
    "German": (
        lines("Art;Alter;q(x)", "Weiblich;70;0,05", "Männlich;70;0,1", "Weiblich;71;0,1", "Männlich;71;0,2"),
        {"sex": "male"},
    ),
    "Spanish": (lines("sexo,edad,q", "H,70,0.1", "M,70,0.05", "H,71,0.2", "M,71,0.1"), {"sex": "male"}),
    "statistical office": (
        lines(
            "indic,sex,age,geo,TIME_PERIOD,OBS_VALUE,DECIMALS",
            *(
                f"PROBDEATH,{sex},Y{age},{land},{year},{q if (sex, land, year) == ('F', 'AA', 2020) else 0.5},5"
                for sex in "MF"
                for age, q in ((70, 0.1), (71, 0.2))
                for land in ("AA", "BB")
                for year in (2019, 2020)
            ),
        ),
        {"sex": "female", "year": 2020, "where": AS_SHOWN},
    ),
    "world tables": (
        lines(
            "LocID,Location,Time,AgeGrp,AgeGrpStart,AgeGrpSpan,mx,qx",
            *(f"{n},L{n},2023,{age},{age},1,0.9,{n * q}" for n in (1, 2) for age, q in ((70, 0.1), (71, 0.2))),
        ),
        {"where": AS_SHOWN},
    ),
    "stacked cohorts": (lines("born,age,qx", "1950,70,0.1", "1950,71,0.2", "1951,70,0.3"), {"where": AS_SHOWN}),
}


@pytest.mark.parametrize(("text", "known"), LIFE_TABLES.values(), ids=LIFE_TABLES)
def test_life_tables(write, text, known):
    for source in sources(write, text):
        table = follow(read_table, source, known)
        assert (table.first_age, table.rates) == (70, pytest.approx([0.1, 0.2]))


@pytest.mark.parametrize(
    ("text", "known", "alive"),
    [
        (lines("age,q", "60-64,0.1", "65-69,0.2"), {"age_groups": "whole_group"}, 0.9 * 0.8),
        (lines("age,q", "60-64,0.1", "65-69,0.2"), {"age_groups": "each_year"}, (0.9 * 0.8) ** 5),
        (lines("age,q", "60,0.1", "65,0.2"), {"age_groups": "whole_group"}, 0.9 * 0.8),
        (lines("age,nqx", "60-65,0.1", "65-70,0.2", "70+,1"), {}, 0.9 * 0.8),
        (lines("age,lx", "60-64,1000", "65-69,900", "70+,720"), {}, 0.72),
        (lines("age,mx", "60-64,0.02", "65-69,0.04"), {}, (0.99 / 1.01 * 0.98 / 1.02) ** 5),
        (lines("age,q", "<1,0.01", "1-4,0.01", "5-59,0.1", "60-64,0.1", "65-69,0.2", "70+,1"), {}, 0.9 * 0.8),
    ],
)
def test_age_groups(write, text, known, alive):
    assert follow(read_table, write(text), known).survival(60, 10) == pytest.approx(alive)


@pytest.mark.parametrize(
    ("header", "ages", "alive"),
    [
        ("0,1,2", "attained", 0.99 * 0.95 * 0.91),
        ("Duration 0,Duration 1,Durations 2+", "at_selection", 0.99 * 0.98 * 0.97),
        ("1,2,Ultimate", "at_selection", 0.99 * 0.98 * 0.97),
    ],
)
def test_select_rates_by_duration(write, header, ages, alive):
    text = lines(f"Age,{header}", "60,0.01,0.02,0.03", "61,0.04,0.05,0.06", "62,0.07,0.08,0.09")
    assert follow(read_table, write(text), {"select_ages": ages}).survival(60, 3) == pytest.approx(alive)


CURVES = {
    "a short column": (lines("Maturity,CHF,EUR", "0.5,0,", "1,0,0.02", "10,0.01,0.03", "20,0.01,"), {"column": "EUR"}),
    "not quoted": (lines("Date,1Y,2Y,10Y", "12/30/20,0.02,NaN,0.03"), {}),
    "oddly named": (lines("name,durata,rate", "a,1,0.02", "b,10,0.03"), {"maturities": "durata"}),
    "no maturities": (lines("zero rate", "0.02", "0.03"), {"maturities": [1, "10y"]}),
    "side by side": (lines("term,USD,term,EUR", "2,0.05,1,0.02", "5,0.05,10,0.03", "7,0.05,,"), {"column": "EUR"}),
    "scenarios": (lines("case,term,rate", "base,1,0.02", "base,10,0.03", "up,1,0.04"), {"where": AS_SHOWN}),
    "codes across": (
        lines("observation_date,GB1,GB10", "2025-03-03,4,4", "2025-03-04,2,3"),
        {"date": "2025-03-04", "values": "zero_rate", **PERCENT},
    ),
    "families across": (
        lines("Date,BETA0,BETA1,ZY01,ZY10,PY01,PY10,TAU1,TAU2", "2025-03-04,4,4,2,3,5,5,1,9"),
        {"column": "ZY", "values": "zero_rate", **PERCENT},
    ),
    "words across": (lines("date,short,long", "2025-03-04,0.02,0.03"), {"maturities": {2: 1, 3: 10}}),
    "codes down": (
        lines(
            "KEY,DATA_TYPE,TIME_PERIOD,OBS_VALUE,DECIMALS",
            *(
                f"YC.4F.{kind}_{years}Y,{kind}_{years}Y,2025-03-0{day},{rate if (kind, day) == ('SR', 4) else 9},6"
                for kind in ("SR", "IF")
                for years, rate in ((1, 2), (10, 3))
                for day in (3, 4)
            ),
        ),
        {"date": "2025-03-04", "where": AS_SHOWN, **PERCENT},
    ),
    "dates, then codes": (
        lines("date,series,value", "2025-03-04,zero_12m,0.02", "2025-03-04,zero_10y,0.03"),
        {},
    ),
}


@pytest.mark.parametrize(("text", "known"), CURVES.values(), ids=CURVES)
def test_curves(write, text, known):
    for source in sources(write, text):
        curve = follow(read_curve, source, known | ANNUAL)
        assert (curve.times, curve.rates) == ((1, 10), pytest.approx([0.02, 0.03]))


@pytest.mark.filterwarnings("error")
def test_a_rate_at_maturity_0_may_be_the_first_year(write):
    path = write(lines(",EUR", "0,0.01", "1,0.02", "2,0.03"))
    with pytest.warns(UserWarning, match=r"count from 0.*maturities=range\(1, 4\).*maturities=1,"):
        assert read_curve(path, **ANNUAL).rates == (0.02, 0.03)
    assert read_curve(path, maturities=1, **ANNUAL).rates == (0.02, 0.03)
    assert read_curve(path, maturities=range(1, 4), **ANNUAL).rates == (0.01, 0.02, 0.03)


@pytest.mark.parametrize(
    ("text", "known"),
    [
        (lines("ccy,expiry,tenor,vol", "EUR,1y,5y,0.006", "USD,1y,5y,0.009"), {"where": AS_SHOWN}),
        (lines("id,scadenza,durata,vol", "a,1y,5y,0.006"), {"expiries": "scadenza", "tenors": 3}),
        (lines("tenor,1y,2y", "5y,0.006,NaN"), {"tenors": AS_SHOWN}),
        (lines("expiry,medium", "1y,0.006"), {"tenors": {"medium": "5y"}}),
    ],
)
def test_swaptions(write, text, known):
    for source in sources(write, text):
        quotes = follow(read_swaptions, source, known)
        assert (quotes.expiries, quotes.tenors, quotes.volatilities) == ((1,), (5,), (0.006,))


def test_a_gap_inside_a_curve_warns(write):
    for text in (lines("t,A,B", "1,0,0.02", "2,0,", "3,0,0.03"), lines("t,B", "1,0.02", "3,0.03", "4,n/a")):
        with pytest.warns(UserWarning, match="leaves that maturity out"):
            assert read_curve(write(text), column="B", **ANNUAL).times == (1, 3)


def test_a_history(write):
    rows = [f"{land},2020-0{month},0.0{month},0.01,0.02" for month in (2, 1) for land in ("US", "UK")]
    known = {"stock": "SPX", "yields": {"Bill": "3m", "Bond": 10}, "dates": "When", "where": AS_SHOWN}
    for source in sources(write, lines("Land,When,SPX,Bill,Bond", *rows)):
        history = follow(read_history, source, known)
        assert (history.stock_returns, history.short_yields, history.bond_tenors) == ((0.01, 0.02), (0.01, 0.01), (10,))


def test_deaths_and_exposures(write):
    rows = [f"{land},{year},{age},{age - 59},100" for land in "AB" for year in (2000, 2001) for age in (60, 61)]
    known = {"ages": "Vek", "years": "Rok", "columns": ("D", "E"), "where": AS_SHOWN}
    for source in sources(write, lines("Land,Rok,Vek,D,E", *rows)):
        experience = follow(lambda each, **given: read_experience(each, each, **given), source, known)
        assert (experience.first_age, experience.first_year, experience.deaths) == (60, 2000, ((1, 1), (2, 2)))


def test_a_scale_with_an_open_first_age(write):
    for source in sources(write, lines("Scale,,", ",2020,2021", "<= 20,0.010,0.011", "21,0.012,0.013")):
        scale = read_improvement(source)
        assert (scale.first_age, scale.first_year, scale.rates) == (20, 2020, ((0.01, 0.011), (0.012, 0.013)))


def test_frames_whose_index_holds_the_ages_or_only_numbers_the_rows():
    rates = pd.Series([0.1, 0.2], index=[70, 71])
    sexes = pd.DataFrame({("Male", "qx"): 2 * rates, ("Female", "qx"): rates})
    filtered = pd.DataFrame({"age": [69, 70, 71], "q": [0.05, 0.1, 0.2]})[1:]
    for source, known in [
        (rates, {}),
        (rates.rename("qx").rename_axis("age"), {}),
        (sexes, {"sex": "female"}),
        (filtered, {}),
        (filtered.rename(columns={"age": "vek"}), {"ages": AS_SHOWN}),
    ]:
        table = follow(read_table, source, known)
        assert (table.first_age, table.rates) == (70, (0.1, 0.2))
    curves = pd.DataFrame({"EUR": [0.02, 0.03], "USD": [0.04, 0.05]}, index=[1, 10])
    assert follow(read_curve, curves, {"column": "EUR", **ANNUAL}).times == (1, 10)


BY_YEAR = lines("Age,1960,1961", "65,0.010,0.009", "66,0.012,0.011")
COHORTS = "Nowhere, Life tables (cohort 1x1)\n\nYear,Age,qx\n1900,65,0.1\n1900,66,0.2\n1901,65,0.08\n1901,66,0.18\n"


@pytest.mark.parametrize(
    ("reader", "text", "options", "message"),
    [
        (read_table, COHORTS, {"year": 1900, "generational": True}, "years of birth; leave out generational="),
        (read_table, LIFE_TABLES["sexes above units"][0], {"sex": "female", "column": 3}, "this column is male"),
        (read_table, lines("age,M,F", "65,0.1,0.2"), {"sex": "female", "column": "M"}, "this column is male"),
        (read_table, lines("age,qx,mx", "65,0.1,0.2"), {"values": "m", "column": "qx"}, "values='q' or column='mx'"),
        (read_table, lines("age,1,2,ult", "60,0.1,0.2,0.1"), {"select_ages": "at_selection"}, "below the last select"),
        (read_curve, lines("t,EUR,USD", "1,0.1,0.1"), {"currency": "EUR", "column": "USD"}, "leave out column="),
        (read_curve, lines("t,zero,par", "1,0.1,0.1"), {"values": "par_rate", "column": 2}, "leave out column="),
    ],
)
def test_arguments_that_disagree_with_the_file(write, reader, text, options, message):
    with pytest.raises(ValueError, match=message):
        reader(write(text), **options)


def test_years_that_were_in_doubt_can_be_settled(write):
    assert read_table(write(COHORTS), year=1900).survival(65, 2) == pytest.approx(0.9 * 0.8)
    assert read_table(write(COHORTS), year=1900, generational=True, years="Year").survival(65, 2) == 0.9 * (1 - 0.18)
    with pytest.warns(UserWarning, match="ends in 1961, before the valuation in 2026"):
        assert read_table(write(BY_YEAR), year=2026, generational=True).calendar_year == 2026
    with pytest.warns(UserWarning, match="ends in 2021, before the valuation in 2026"):
        read_table(write(BY_YEAR.replace("196", "202")), year=2026)


def test_past_years_hold_their_last_rates_for_a_later_year(write):
    with pytest.warns(UserWarning, match="ends in 1961, before the valuation in 2026.*years of birth"):
        assert read_table(write(BY_YEAR), year=2026).survival(65, 2) == pytest.approx(0.991 * 0.989)


def test_a_title_that_speaks_of_cohorts_does_not_overrule_the_caller(write):
    text = COHORTS.replace("Nowhere, Life tables (cohort 1x1)", "Cohort projection")
    with pytest.warns(UserWarning, match="read by calendar year, but its title may mean years of birth"):
        assert read_table(write(text), year=1900, generational=True).survival(65, 2) == pytest.approx(0.9 * 0.82)


def test_a_value_missing_in_old_age_ends_the_table(write):
    text = "Death rates (period 1x1)\n\nYear Age Female Male\n" + lines(
        "2010 104 0.5 0.6", "2010 105 0.6 .", "2010 106 0.7 0.0", "2010 107+ . ."
    )
    assert [read_table(write(text), sex=sex).last_age for sex in ("male", "female")] == [104, 106]


def test_par_rates_that_no_curve_gives():
    rates = [0.057, 0.0755, 0.0837, 0.078, 0.1084, 0.0702, 0.1167, 0.05]
    with pytest.raises(ValueError, match=r"no curve gives the 25-year rate of 11\.67"):
        bootstrap_curve(times=[1, 3, 5, 10, 15, 20, 25, 30], rates=rates, compounding="annual")
