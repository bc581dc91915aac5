"""Every Python block in the docs runs, and so does every example."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from docs import build_reference
from framework import building
from tests.sweeps import FULL, full_run_only

ROOT = Path(__file__).parents[2]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
EXAMPLES = {
    "public_books": ([], "holds the files"),
    "lifelib_books": ([], "-215,146,132.07"),
    "movement": ([], "passing of time"),
    "quickstart": ([], "Annuity option              42.0175"),
    "product_toolkit": ([], "7.9655"),
    "market_toolkit": ([], "closed form"),
    "book": ([], "6 policies worth"),
    "year_end": ([], "one-year 99.5% loss"),
    "annuity_option_study": (
        ["--quick"],
        "12.2 in 1993; PA(90) falls short by 98% in 1998, 57% in 2002\n"
        "decaying volatility: 10.3 in 1993; PA(90) falls short by 87% in 1998, 61% in 2002",
    ),
    "return_guarantee_study": (["--quick"], "wrote return-guarantees.png"),
    "frontiers": (["--quick"], "wrote frontiers.png"),
    "lookback_study": (["--quick"], "wrote lookbacks.png"),
    "collective_pensions": (["--quick"], "wrote collective-pensions.png"),
    "pensions": (["--quick"], "wrote pensions.png"),
    "longevity_and_surrender": (["--quick"], "| InvestmentGuarantee |"),
}
QUICK = {"README.md", "docs/index.md", "docs/tutorial.md", "docs/books.md", "quickstart", "book", "product_toolkit"}


def in_this_run(names):
    """.ci/run runs this file in full."""
    return [name for name in names if FULL or name in QUICK]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Return a function that runs a script in an empty folder, and gives what it printed."""
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")

    def script(path, *arguments):
        monkeypatch.setattr(sys, "argv", [str(path), *map(str, arguments)])
        runpy.run_path(str(path), run_name="__main__")
        return capsys.readouterr().out

    yield script
    plt.close("all")


@pytest.mark.parametrize("page", in_this_run(name for name, text in PAGES.items() if "```python" in text))
def test_a_page_runs_and_prints_what_it_says(page, run, tmp_path):
    assert_prints_what_it_says(PAGES[page], run, tmp_path)


def assert_prints_what_it_says(text, run, tmp_path):
    code = "\n".join(re.findall(r"(?ms)^```python\n(.*?)^```", text))
    (tmp_path / "page.py").write_text(code, encoding="utf-8")
    printed = [
        float(each.replace(",", "")) for each in re.findall(r"-?\d[\d,]*\.\d+(?:e-?\d+)?", run(tmp_path / "page.py"))
    ]
    for comment in re.findall(r"(?m)^print\(.*  # (-?\d.*)$", code):
        for figure in re.findall(r"-?\d+\.\d+", comment):
            assert float(figure) in [round(each, len(figure.partition(".")[2])) for each in printed], (
                f"{figure} is not in {printed}"
            )


@pytest.mark.parametrize("name", in_this_run(sorted(path.stem for path in ROOT.glob("docs/examples/*.py"))))
def test_an_example_runs(name, run):
    arguments, expected = EXAMPLES[name]
    assert expected in run(ROOT / f"docs/examples/{name}.py", *arguments)


@full_run_only
@pytest.mark.parametrize(
    ("curve", "mortality", "flags", "expected"),
    [
        ("dnb_ufr_zero_rates_20210129.csv", "t2365.xml", "", "Taking annual"),
        (
            "EIOPA_RFR_20251231_Term_Structures.xlsx",
            "AG2024DefinitiefGevalideerd_male.csv",
            "--currency EUR --year 2025",
            "2.863%",
        ),
        (
            "daily-treasury-rates_2023.csv",
            "PerLifeTables_M_Hist_TR2020.csv",
            "--date 2023-10-10 --year 2017",
            "Life annuity",
        ),
        (
            "GLC Nominal daily data current month.xlsx",
            "nationallifetables3yearuk.xlsx",
            "--date 2026-05-05 --year 2018 --sex female --beyond hold",
            "Life annuity",
        ),
    ],
)
def test_the_quickstart_takes_publishers_files(run, public_data, curve, mortality, flags, expected):
    files = ["--curve", public_data / "curves" / curve, "--mortality", public_data / "mortality" / mortality]
    printed = run(ROOT / "docs/examples/quickstart.py", *files, *flags.split())
    assert expected in printed
    for line in printed.splitlines()[-5:]:
        exact, simulated, error = map(float, line.split()[-3:])
        assert abs(exact - simulated) < 4.5 * error + 1e-4


@full_run_only
def test_the_book_example_takes_publishers_files_and_compiles_a_ratchet(run, public_data):
    curve = public_data / "curves" / "EIOPA_RFR_20251231_Term_Structures.xlsx"
    table = public_data / "mortality" / "AG2024DefinitiefGevalideerd_male.csv"
    flags = ["--make", 130, "--paths", 64, "--curve", curve, "--currency", "EUR", "--mortality", table, "--year", 2026]
    printed = run(ROOT / "docs/examples/book.py", "ratchets.csv", *flags)
    assert "130 policies worth" in printed
    assert "replicates, compiled\n" in printed


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for target in re.findall(r"\]\(([^)#]+)[^)]*\)", text):
            assert (ROOT / page).parent.joinpath(target).exists(), f"{page} links to {target}"


def test_the_reference_follows_the_docstrings():
    for path, text in build_reference.pages().items():
        assert path.read_text(encoding="utf-8") == text, build_reference.__doc__


def test_the_reference_has_no_text_of_pythons_own():
    for text in build_reference.pages().values():
        assert "Alias for field" not in text and "--> date object" not in text


def test_every_page_is_in_the_sites_navigation():
    settings = (ROOT / "docs/zensical.toml").read_text(encoding="utf-8")
    assert {f"docs/{page}" for page in re.findall(r'"(\S+\.md)"', settings)} == set(PAGES) - {"README.md"}


def test_every_part_of_the_toolkit_is_shown_in_code_that_runs():
    code = [block for text in PAGES.values() for block in re.findall(r"(?ms)^```python\n(.*?)^```", text)]
    code += [path.read_text(encoding="utf-8") for path in ROOT.glob("docs/examples/*.py")]
    assert not set(building.__all__) - set(re.findall(r"\w+", "\n".join(code)))
