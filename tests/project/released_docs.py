"""The docs' code of each release still runs, and prints the figures that it promised.

It needs the git history, and takes a minute, so it is run on its own: pytest tests/project/released_docs.py
"""

import subprocess

import pytest

from tests.project.test_docs import ROOT, assert_prints_what_it_says, run  # noqa: F401

RELEASES = ["36bbdfd"]
EXAMPLES = {
    "quickstart": ([], "Annuity option              42.0175"),
    "book": ([], "6 policies worth"),
    "frontiers": (["--quick"], "wrote frontiers.png"),
    "lookback_study": (["--quick"], "wrote lookbacks.png"),
    "pensions": (["--quick"], "wrote pensions.png"),
    "longevity_and_surrender": (["--quick"], "| InvestmentGuarantee |"),
}


def git(*arguments):
    return subprocess.run(["git", *arguments], cwd=ROOT, check=True, capture_output=True, encoding="utf-8").stdout


def files_of(release):
    return git("ls-tree", "-r", "--name-only", release, "README.md", "docs").splitlines()


PAGES = [(release, name) for release in RELEASES for name in files_of(release) if name.endswith(".md")]


@pytest.mark.parametrize(("release", "page"), [each for each in PAGES if "```python" in git("show", ":".join(each))])
def test_a_released_page(release, page, run, tmp_path):  # noqa: F811
    assert_prints_what_it_says(git("show", f"{release}:{page}"), run, tmp_path)


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("name", EXAMPLES)
def test_a_released_example(release, name, run, tmp_path):  # noqa: F811
    for file in (f"{name}.py", "policies.csv"):
        (tmp_path / file).write_text(git("show", f"{release}:docs/examples/{file}"), encoding="utf-8")
    arguments, expected = EXAMPLES[name]
    assert expected in run(tmp_path / f"{name}.py", *arguments)
