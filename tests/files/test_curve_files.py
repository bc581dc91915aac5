import datetime

import numpy as np
import pandas as pd
import pytest

from markets import read_curve, read_swaptions

ANNUAL = {"compounding": "annual"}
FACTORS = [1.02**-1, 1.03**-2]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("1y,0.02\n2y,0.03\n", ANNUAL),
        ("2;0,03\n1;0,02\n0;0,01\n", {**ANNUAL, "maturities": 1}),
        ("Maturity (months),Spot (%)\n12,2\n24,3\n", ANNUAL),
        ("Mths,rate\n12,0.02\n24,0.03\n", ANNUAL),
        ("1y,2y\n0.02,0.03\n", ANNUAL),
        ("Maturity,1,2\nSpot (%),2,3\n", ANNUAL),
        ("tenor,rate\n12M,2%\n2Y,3%\n", ANNUAL),
        ("term,yield\nyears,bp\n1,200\n2,300\n", ANNUAL),
        ("term,rate\n1,2.000\n2,3.000\n", {**ANNUAL, "unit": "percent"}),
        ("Annually compounded zero rates\nt,rate\n1,0.02\n2,0.03\n", {}),
        ("t,forward rate,zero rate\n1,0.02,0.02\n2,0.04,0.03\n", ANNUAL),
        ("t,USD,EUR\n1,0.05,0.02\n2,0.05,0.03\n", {**ANNUAL, "currency": "eur"}),
        ("ccy,t,rate\nUSD,1,0.05\nEUR,1,0.02\nEUR,2,0.03\n", {**ANNUAL, "currency": "EUR"}),
        ("date,t,rate\n2025-01-02,1,0.05\n2025-01-03,1,0.02\n2025-01-03,2,0.03", {**ANNUAL, "date": "2025-01-03"}),
        ("date,1y,18m,2y\n2025-01-02,0.1,0.1,0.1\n2025-01-03,0.02,,0.03\n", {**ANNUAL, "date": "3 Jan 2025"}),
        ("t,discount factor\n0,1\n1,{}\n2,{}\n".format(*FACTORS), {}),
        ("1,{}\n2,{}\n".format(*FACTORS), {"values": "discount_factor"}),
        ("date,df\n31/01/2025,1\n31/01/2026,{}\n31/01/2027,{}\n".format(*FACTORS), {}),
        ("maturity,rate\n2026-01-31,0.02\n2027-01-31,0.03\n", {**ANNUAL, "date": datetime.date(2025, 1, 31)}),
        (f"t,swap rate\n1,0.02\n2,{(1 - FACTORS[1]) / sum(FACTORS)}\n", ANNUAL),
    ],
)
def test_own_curves_give_the_same_discount_factors(write, text, options):
    assert read_curve(write(text), **options).discount([1, 2]) == pytest.approx(FACTORS, rel=1e-11)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("1,0.02\n2,0.03\n", {}, "compounding="),
        ("1,2\n2,3\n", ANNUAL, "row 1.*unit="),
        ("1,-0.12\n2,0.05\n", ANNUAL, "unit="),
        ("1,0.98\n2,0.95\n", ANNUAL, "values='discount_factor'"),
        ("t,rate\n1,0.02\n2,3\n", ANNUAL, "row 3.*unit="),
        ("t,rate (%)\n1,0.02\n2,0.03\n", ANNUAL, "unit='percent' or unit='decimal'"),
        ("t,rate\n1,2\n2,3\n", {**ANNUAL, "unit": "decimal"}, "row 2.*-50% to 100%"),
        ("t,rate\n1y,0.02\n12m,0.03\n", ANNUAL, "row 3.*repeated"),
        ("t,rate\n2026,0.02\n2027,0.03\n", ANNUAL, "row 2.*0 to 200"),
        ("t,continuous rate\n1,0.02\n", ANNUAL, "compounding='continuous'"),
        ("n,Lz,rate\n1,5,0.02\n2,10,0.03\n", ANNUAL, "only number the rows"),
        ("t,quote\n1,0.02\n2,0.03\n", ANNUAL, "values="),
        ("t,forward\n1,0.02\n5,0.03\n", ANNUAL, "values="),
        ("age,qx\n60,0.02\n61,0.03\n", ANNUAL, "values="),
        ("t,base,stress\n1,0.02,0.03\n2,0.03,0.04\n", ANNUAL, "column="),
        ("t,df\n1,0.98\n2,-0.9\n", {}, "row 3.*discount factor"),
        ("date,rate\n2026-01-31,0.02\n2027-01-31,0.03\n", ANNUAL, "date="),
        ("date,rate\n2026-01-31,0.02\n2027-01-31,0.03\n", {**ANNUAL, "date": "2026-06-30"}, "row 2"),
        ("date,1y,2y\n2025-01-02,0.1,0.1\n2025-01-03,0.02,0.03\n", ANNUAL, "date="),
        ("t,rate\n1,0.02\n", {**ANNUAL, "currency": "EUR"}, "currency='EUR'"),
        ("t,rate\n1,0.02\n", {**ANNUAL, "volatility_adjustment": True}, "volatility_adjustment"),
    ],
)
def test_faults_are_refused_with_their_place_or_their_remedy(write, text, options, message):
    with pytest.raises(ValueError, match=message):
        read_curve(write(text), **options)


@pytest.mark.parametrize("britain", ["UK", "GB"])
def test_the_layout_of_eiopa(workbook, britain):
    codes = [f"{code}_31_12_2025_SWP_LLP_20_EXT_40_UFR_3.30" for code in ("EUR", britain)]
    head = [[], [None, "Main menu", "Euro", "United Kingdom"], [None, None, *codes], [None, "UFR", 3.3, 3.3]]
    rates = {"RFR_spot_no_VA": 0.04, "RFR_spot_with_VA": 0.05}
    path = workbook({name: [*head, [None, 1, 0.02, rate]] for name, rate in rates.items()})
    assert read_curve(path, currency="GBP").discount(1) == pytest.approx(1 / 1.04)
    assert read_curve(pd.read_excel(path, engine="openpyxl"), currency="GBP").rates == (0.04,)
    assert read_curve(path, currency="united kingdom", volatility_adjustment=True).rates == (0.05,)
    for options, message in [
        ({}, "currency="),
        ({"currency": "EUR", "date": "2025-11-30"}, "2025-12-31"),
        ({"currency": "EUR", "compounding": "continuous"}, "published with compounding='annual'"),
    ]:
        with pytest.raises(ValueError, match=message):
            read_curve(path, **options)


def test_the_layouts_of_the_treasury_and_the_bank_of_england(write, workbook):
    path = write("Date,3 Mo,6 Mo,1 Yr,2 Yr,3 Yr,5 Yr,7 Yr,10 Yr\n01/31/2025" + ",4.00" * 8)
    assert read_curve(path).discount([0.25, 0.5, 10]) == pytest.approx([1 / 1.01, 1 / 1.02, 1.02**-20])
    days = [[datetime.date(2026, 5, 1), 4, 5], [datetime.date(2026, 5, 4)]]
    rows = [[None, "UK nominal spot curve"], [], ["Maturity"], ["years:", 0.5, 1], ["#VALUE!"], *days]
    path = workbook({"2. fwd curve": rows[1:], "4. spot curve": rows})
    assert read_curve(path, date="2026-05-01").discount([0.5, 1]) == pytest.approx(np.exp([-0.02, -0.05]))
    with pytest.raises(ValueError, match=r"row 7.*holiday"):
        read_curve(path, date="2026-05-04")


def test_published_zero_curves(public_data):
    folder = public_data / "curves"
    euro = read_curve(folder / "EIOPA_RFR_20251231_Term_Structures.xlsx", currency="EUR")
    assert euro.zero_rate([10, 60], "annual") == pytest.approx([0.02863, 0.03311])
    dutch = read_curve(folder / "dnb_ufr_zero_rates_20210129.csv", compounding="annual")
    assert (len(dutch.times), dutch.zero_rate(1, "annual")) == (100, pytest.approx(-0.00556))
    gilts = read_curve(folder / "GLC Nominal daily data current month.xlsx", date="2026-05-05")
    assert (gilts.times[-1], gilts.zero_rate(1)) == (40, pytest.approx(0.0432133, abs=5e-8))


def par_rate(curve, maturity, per_year):
    dates = np.append(0, np.arange(maturity, 1e-6, -1 / per_year)[::-1])
    return (1 - curve.discount(maturity)) / (np.diff(dates) @ curve.discount(dates[1:]))


def test_published_par_rates_are_repriced(public_data):
    path = public_data / "curves/daily-treasury-rates_2023.csv"
    months = np.array([1, 2, 3, 4, 6, 12, 24, 36, 60, 84, 120, 240, 360])
    for line in path.read_text().splitlines()[1::20]:
        day, *quotes = line.split(",")
        curve = read_curve(path, date=datetime.datetime.strptime(day, "%m/%d/%Y"))
        assert [100 * par_rate(curve, t, 2) for t in months / 12] == pytest.approx([*map(float, quotes)], abs=1e-7)
    for name in ("eur_str_swaps.csv", "euribor_6m_swaps.csv"):
        path = public_data / "swaptions" / name
        curve = read_curve(path, values="par_rate", compounding="annual")
        quotes = np.loadtxt(path, delimiter=",", skiprows=1, usecols=1)
        assert [par_rate(curve, t, 1) for t in curve.times] == pytest.approx(quotes, abs=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        ",1y,5y\n6m,0.005,0.006\n2y,0.007,\n",
        "Normal volatilities in bp\nExpiry;1;5\n0,5;50;60\n2;70;\n",
        "tenor / expiry,6m,2y\n1y,0.005,0.007\n5y,0.006,\n",
        "Tenor,Expiry,Normal vol (%)\n1y,6m,0.5\n5y,6m,0.6\n1y,2y,0.7\n",
    ],
)
def test_swaptions_as_a_grid_or_a_list(write, text):
    quotes = read_swaptions(write(text))
    assert (quotes.expiries, quotes.tenors, quotes.volatility_type) == ((0.5, 0.5, 2), (1, 5, 1), "normal")
    assert quotes.volatilities == pytest.approx([0.005, 0.006, 0.007])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (",1y,5y\n1y,0.5,0.6\n", {}, "volatility_type="),
        (",1y,5y\n1y,50,60\n", {"volatility_type": "normal"}, "unit="),
        (",1y,5y\n1y,0.005,0.006\n", {"volatility_type": "lognormal"}, "row 2.*lognormal"),
        (",1y,5y\n1y,0.005,0.006\n12m,0.005,0.006\n", {}, "row 3.*repeated"),
        ("Shifted Black\n,1y,5y\n1y,0.2,0.3\n", {}, "shift="),
        ("tenor,1y,5y\n1y,0.005,0.006\n", {}, "expiries or the tenors"),
        (",1y,5z,10y\n1y,0.005,0.006,0.007\n", {}, "row 1, column 3"),
    ],
)
def test_doubtful_swaptions(write, text, options, message):
    with pytest.raises(ValueError, match=message):
        read_swaptions(write(text), **options)
