"""Whatever a file holds, a reader gives a result or a ValueError."""

import contextlib
import io
import os
import random
import zipfile

import openpyxl
import pytest
import xlwt

from contracts import LifeAnnuity
from framework import read_policies
from framework.mortality import read_experience, read_improvement, read_table
from markets import read_curve, read_history, read_swaptions

TRIALS = 3000 if os.environ.get("ANNUITAS_FULL") else 100
SEEDS = [
    "age,qx,lx\n0,0.01,100\n1-4,0.02,99\n5+,1,97",
    ",Males,,Females,\nAge,1960,1961,1960,1961\n65,0.01,0.02,0.01,0.02\n66,0.02,0.03,0.02,0.03",
    "Year,Age,Sex,Deaths,Exposure\n2000,60,M,1,100\n2000,61,M,2,100\n2001,60,M,1,99\n2001,61,M,2,98",
    "Age,0,1,2\n60,0.01,0.02,0.03\n61,0.02,0.03,0.04",
    "Date,3M,1Y,10Y\n2025-03-03,0.01,0.02,0.03\n2025-03-04,0.01,0.02,0.03",
    "date,DGS1,DGS10\n2025-03-04,0.01,0.02",
    "code,date,value\nSR_1Y,2025-03-04,0.01\nSR_9Y,2025-03-04,0.02",
    "term,rate,term,rate\n1,0.01,2,0.02\n2,0.02,3,0.03",
    "expiry,tenor,vol\n1y,5y,0.006\n2y,5y,0.007",
    "month,stock,yield 3m,yield 10y\n2020-01,0.01,0.01,0.02\n2020-02,0.01,0.01,0.02",
    "id,income,age,count\na,1,1960-02-29,2\nb,2,61,1",
]
ODD = ["", ".", "NaN", "-1", "0", "1e999", "1e30", "²", "9" * 400, "<1", "7-3", "85+", "5%", "Total", "1.234", "0y"]
ODD += ["0001-01-01", "31/02/24", "01/02/03", "45000", "age", "x", "year", '"', "*", "\ufeff", "é", "2020", "1;2", "٣"]
CALLS = [
    (read_table, {"sex": "male", "year": 2000, "column": 2, "ages": 1, "values": "l", "age_groups": "whole_group"}),
    (read_table, {"generational": True, "year": 2000, "select_ages": "attained", "where": {1: lambda x: x != 60}}),
    (read_improvement, {"sex": "male", "years": 1, "age_groups": "each_year", "ages": "age"}),
    (lambda path, **options: read_experience(path, path, **options), {"columns": (4, 5), "where": {"sex": "M"}}),
    (read_curve, {"compounding": "annual", "date": "2025-03-04", "column": 2, "maturities": 1, "values": "par_rate"}),
    (read_curve, {"compounding": "continuous", "maturities": {2: 1, 3: 2}, "where": {1: "2025-03-04"}}),
    (read_curve, {"compounding": "annual", "maturities": [1, 2], "currency": "EUR", "values": "discount_factor"}),
    (read_swaptions, {"tenors": 2, "expiries": 1, "column": 3}),
    (read_history, {"dates": 1, "stock": 2, "yields": {3: 1, 4: 2}}),
    (
        lambda path, **options: read_policies(path, LifeAnnuity, **options),
        {"valuation_date": "2025-12-31", "ignore_others": True, "columns": {"age": 3}},
    ),
]


def spoiled_table(chance):
    rows = [line.split(",") for line in chance.choice(SEEDS).split("\n")]
    for _ in range(chance.randrange(4)):
        row = chance.choice(rows)
        place, fault = chance.randrange(len(row) + 1), chance.random()
        if fault < 0.7:
            row[place : place + (fault < 0.6)] = [chance.choice(ODD)]
        elif fault < 0.8:
            del row[place:]
        else:
            rows.insert(chance.randrange(len(rows)), row.copy() if fault < 0.9 else rows.pop())
    return rows


def spoiled_bytes(chance, data):
    for _ in range(chance.choice([0, 0, 1, 3])):
        place = chance.randrange(len(data) + 1)
        data = data[:place] + chance.randbytes(chance.randrange(3)) + data[place + chance.randrange(3) :]
    return data


def as_text(chance, rows):
    text = "\n".join(map(chance.choice([",", ",", ";", "\t", " ", "  "]).join, rows))
    return spoiled_bytes(chance, text.encode(chance.choice(["utf-8", "utf-8", "utf-16"])))


def typed(text):
    with contextlib.suppress(ValueError):
        return float(text)
    return text


def as_xlsx(chance, rows):
    book, saved, spoiled = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in rows:
        book.active.append([chance.choice(["=1+1", "#N/A"]) if chance.random() < 0.02 else typed(x) for x in row])
    book.active.merge_cells(chance.choice(["A1:B1", "B2:B3", "A2:H9", *["J1:J2"] * 5]))
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(spoiled, "w") as archive:
        for name in source.namelist():
            content = source.read(name)
            content = (
                spoiled_bytes(chance, content) if chance.random() < (0.4 if "sheet1" in name else 0.03) else content
            )
            archive.writestr(zipfile.ZipInfo(name), content)
    return spoiled_bytes(chance, spoiled.getvalue()) if chance.random() < 0.2 else spoiled.getvalue()


def as_xls(chance, rows):
    book, saved = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Data")
    for number, row in enumerate(rows):
        for column, text in enumerate(row):
            sheet.write(number, column, typed(text))
    book.save(saved)
    data = bytearray(saved.getvalue())
    for _ in range(chance.choice([0, 1, 5])):
        data[chance.randrange(512, 2500)] = chance.randrange(256)
    return bytes(data)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("saved", "trials"), [(as_text, TRIALS), (as_xlsx, TRIALS // 5), (as_xls, TRIALS // 5)])
def test_no_file_crashes_a_reader(write, saved, trials):
    results = 0
    for seed in range(trials):
        chance = random.Random(seed)
        rows = spoiled_table(chance)
        path = write(saved(chance, rows))
        for reader, options in CALLS:
            share = chance.choice([0, 0.3, 0.7])
            given = {name: value for name, value in options.items() if chance.random() < share}
            try:
                reader(path, **given)
                results += 1
            except ValueError:
                pass
            except BaseException as error:
                error.add_note(f"seed {seed}: {rows}, with {given}")
                raise
    assert results > trials / 10, "the files are too spoiled to reach the readers"
