import math

import numpy as np
import pytest

from framework.mortality import GenerationalTable, read_experience, read_improvement, read_table

Q = (0.01, 0.02, 0.04)


def rows(header, *lines):
    return header + "\n" + "".join(f"{60 + index},{line}\n" for index, line in enumerate(lines))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (rows("age,qx", *Q), {}),
        (rows("", *Q), {}),
        (rows("Alter,Sterbewahrscheinlichkeit", *Q), {}),
        (rows("x,1000qx", 10, 20, 40), {}),
        (rows("age,q (‰)", 10, 20, 40), {}),
        (rows("age,q per 100000", 1000, 2000, 4000), {}),
        (rows("age,q (%)", 1, 2, 4), {}),
        (rows("age,q", "1%", "2%", "4%"), {}),
        (rows("age,q", 10, 20, 40), {"unit": "per_mille"}),
        (rows("age,lx", 100000, 99000, 97020, 93139.2), {}),
        (rows("", 1, 0.99, 0.9702, 0.931392), {"values": "l"}),
        (rows("age,mx", *(q / (1 - q / 2) for q in Q)), {}),
        (rows("age,mx", *(-math.log(1 - q) for q in Q)), {"fractional": "constant_force"}),
        (rows("age,lapse,qx,lx", *(f"0.1,{q},5" for q in Q)), {}),
        (rows("age,Male,Female", *(f"0.5,{q}" for q in Q)), {"sex": "F"}),
        (rows("age,M,F", *(f"{q},0.5" for q in Q)), {"sex": "male"}),
        (rows("age,qx,qy", *(f"0.5,{q}" for q in Q)), {"sex": "female"}),
        (rows("age,sex,q", *(f"F,{q}" for q in Q)) + "60,M,0.3\n", {"sex": "female"}),
        (rows("age,low,high", *(f"{q},0.5" for q in Q)), {"column": "Low"}),
        (rows("age,2020,2021", *(f"0.5,{q}" for q in Q)), {"year": 2021, "generational": False}),
        ("age,q\n62,0.04\n61,0.02\n60,0.01\n", {}),
    ],
)
def test_own_tables_give_the_same_rates(write, text, options):
    table = read_table(write(text), **options)
    assert table.first_age == 60
    assert table.rates == pytest.approx(Q, rel=1e-12)


YOUNG_PERCENT = "age,q\n" + "".join(f"{age},{0.05 * 1.07 ** (age - 20):.3f}\n" for age in range(20, 61))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("age,q\n60,0.01\n62,0.02\n", {}, "row 3.*gap: age 62 follows age 60"),
        ("age,q\n60,0.01\n61,0.02\n61,0.03\n", {}, "row 4.*age 61 is repeated.*row 3"),
        ("age,q\n60-64,0.01\n65,0.02\n", {}, "row 2.*single whole age"),
        (rows("age,q", 0.01, -0.02), {}, "row 3.*at least 0"),
        (rows("age,q", 0.01, 1.2), {}, "row 3.*unit="),
        (rows("age,q", 0.01, 1.2), {"unit": "decimal"}, "row 3.*from 0 to 1"),
        (rows("age,q", 0.01, "2%"), {}, "row 2.*unit="),
        (rows("age,q", 0.01, 0.02, ""), {}, "row 4.*empty cell"),
        (rows("age,q (%)", *Q), {}, "unit='percent' or unit='decimal'"),
        (YOUNG_PERCENT, {}, "unit="),
        (rows("age,lx", 100, 90, 95), {}, "row 4.*survivors"),
        (rows("age,lapse rate", *Q), {}, "row 2.*'lapse'"),
        (rows("Improvement scale\nage,rate", *Q), {}, "read_improvement"),
        (rows("age,px", 0.99, 0.98), {}, "'px'"),
        (rows("age,rate", 0.05, 0.04, 0.03), {}, "do not rise with age"),
        (rows("age,AA", 0.014, 0.014, 0.0141), {}, "do not rise with age"),
        ("age,w\n20,0.2\n21,0.15\n", {}, "do not rise with age"),
        ("policy year,rate\n1,0.1\n2,0.2\n", {}, "no column of ages"),
        (rows("age,male,female", "0.1,0.1", "0.2,0.2"), {}, "sex="),
        (rows("age,male qx,female", "0.1,0.1", "0.2,0.2"), {}, "sex="),
        (rows("Males\nage,q", *Q), {"sex": "female"}, "nothing for sex='female'"),
        (rows("age,q", *Q), {"year": 2020}, "no use for year="),
        (rows("age,select q,ultimate", "0.1,0.1", "0.2,0.2"), {}, "column="),
        (rows("age,2020,2021", "0.1,0.1", "0.2,0.2"), {}, "valuation date as year="),
        (rows("age,2020,2022", "0.1,0.1", "0.2,0.2"), {"year": 2020}, "year 2022 follows year 2020"),
        (rows("By year of birth\nage,1960,1961", "0.1,0.1", "0.2,0.2"), {"year": 2020}, "column="),
    ],
)
def test_faults_are_refused_with_their_place_or_their_remedy(write, text, options, message):
    with pytest.raises(ValueError, match=message):
        read_table(write(text), **options)


@pytest.mark.parametrize(
    "text",
    [
        rows("x,q[x],q[x]+1,qx+2", "0.01,0.02,0.05", "0.011,0.021,1"),
        rows("x,q[x],q[x-1]+1,qx", "0.01,,0.03", "0.011,0.02,0.04", ",0.021,0.05", ",,1"),
    ],
)
def test_select_tables_in_both_layouts(write, text):
    assert read_table(write(text)).survival(60, 3) == pytest.approx(0.92169)


def test_generational_tables_across_and_stacked(write):
    across = read_table(write(rows("age,2024,2025", "0.02,0.01", "0.4,0.3")), year=2024)
    assert across.survival(60, 2) == pytest.approx(0.98 * 0.7)
    path = write("year,age,q\n2024,60,0.02\n2024,61,0.4\n2025,60,0.01\n2025,61,0.3\n")
    assert read_table(path, year=2024, generational=True) == across
    assert read_table(path, year=2024) == across.period(2024)


def test_an_early_open_age_group_is_not_sudden_death(write):
    path = write("age,qx\n83,0.08\n84,0.09\n85+,1\n")
    with pytest.warns(UserWarning, match="ends at age 84"):
        read_table(path).survival(83, 10)
    assert read_table(path, beyond="hold").survival(84, 3) == pytest.approx(0.91**3)


def test_a_sheet_for_each_period_with_the_sexes_side_by_side(workbook):
    head = [["Life tables"], [], ["Age", "Males", None, None, "Females"], ["x", "mx", "qx", None, "mx", "qx"]]
    sheets = {name: [*head, [0, 9, 0.5, None, 9, q]] for name, q in (("2017-2019", 0.1), ("2016-2018", 0.2))}
    path = workbook({"Contents": [["Periods"]], **sheets})
    assert read_table(path, sex="female", year="2017-2019").rates == (0.1,)
    assert read_table(path, sex="female", year=2017).rates == (0.2,)
    with pytest.raises(ValueError, match="year="):
        read_table(path, sex="female")


def test_improvement_scales(write):
    assert read_improvement(write(rows("age,improvement (%)", 1.5, 1))).rates == (0.015, 0.01)
    scale = read_improvement(write(rows("age,2020,2021+", "0.01,0.02", "-0.01,0.03")))
    assert (scale.first_age, scale.first_year, scale.rates) == (60, 2020, ((0.01, 0.02), (-0.01, 0.03)))
    with pytest.raises(ValueError, match="not of improvement"):
        read_improvement(write(rows("age,qx", *Q)))


def database_file(write, kind, values, years=("2000", "2001")):
    keys = [(year, age) for year in years for age in ("109", "110+")]
    lines = [f"  {year:8}{age:8}{value:>8}    7.00" for (year, age), value in zip(keys, values, strict=True)]
    head = f"Ruritania, {kind} (period 1x1), \tLast modified: 1 Mar 2021\n\n  Year  Age  Female  Male\n"
    return write(head + "\n".join(lines), f"{kind}.txt")


def test_experience_with_a_missing_cell_and_a_change_of_borders(write):
    deaths = database_file(write, "Deaths", [1, 2, 8, 9, 3, "."], years=("2000", "2001-", "2001+"))
    exposures = database_file(write, "Exposure to risk", [10, 20, 30, 40])
    experience = read_experience(deaths, exposures, sex="female")
    assert (experience.first_age, experience.first_year) == (109, 2000)
    assert (experience.deaths, experience.exposures) == (((1, 3), (2, 0)), ((10, 30), (20, 0)))
    with pytest.raises(ValueError, match="sex="):
        read_experience(deaths, exposures)
    with pytest.raises(ValueError, match="deaths must be"):
        read_experience(exposures, deaths, sex="female")
    with pytest.raises(ValueError, match="read_experience"):
        read_table(deaths, sex="female", year=2000)
    with pytest.raises(ValueError, match="same cells"):
        read_experience(deaths, database_file(write, "Exposure to risk", [1, 2], ["2000"]), sex="female")


def test_the_databases_death_rates_are_central(write):
    table = read_table(database_file(write, "Death rates", [0.5, ".", 1, 1]), sex="female", year=2000)
    assert table.rates == pytest.approx([0.4])


def test_social_security_annuity(public_data):
    table = read_table(public_data / "mortality/PerLifeTables_M_Hist_TR2020.csv", year=2017, sex="male")
    years = np.arange(55)
    assert table.survival(65, years) @ 1.023**-years == pytest.approx(14.6344, abs=5e-5)


@pytest.mark.slow
def test_official_tables_give_their_own_survivors_and_life_expectancies(public_data):
    folder, years = public_data / "mortality", np.arange(1, 80)
    national = read_table(folder / "nationallifetables3yearuk.xlsx", year=2017, sex="female")
    assert 100_000 * national.survival(0, 100) == pytest.approx(2535.5, abs=0.05)
    database = read_table(folder / "mltper_1x1.txt", year=1933)
    assert database.survival(1, np.arange(1, 111)).sum() + 0.5 == pytest.approx(62.28, abs=0.01)
    dutch = read_table(folder / "AG2024DefinitiefGevalideerd_male.csv", year=2025)
    grid = np.loadtxt(folder / "AG2024DefinitiefGevalideerd_male.csv", delimiter=",", skiprows=1)[:, 1:]
    assert isinstance(dutch, GenerationalTable)
    assert dutch.survival(20, years) == pytest.approx(np.cumprod(1 - grid[20:, 3:].diagonal()[:79]))


@pytest.mark.slow
def test_the_databases_deaths_and_exposures_give_its_life_table(public_data):
    folder = public_data / "mortality"
    experience = read_experience(folder / "Deaths_1x1.txt", folder / "Exposures_1x1.txt", sex="male")
    central = np.divide(experience.deaths, experience.exposures)[1:80, 2019 - experience.first_year]
    table = read_table(folder / "mltper_1x1.txt", year=2019)
    assert central / (1 + central / 2) == pytest.approx(table.rates[1:80], abs=5.1e-6)
