"""The docs' code of each release still runs, and prints the figures that it promised.

It needs the git history, and takes a minute, so it is run on its own: pytest tests/project/released_docs.py
"""

import ast
import subprocess
from pathlib import Path

import pytest

from tests.project.test_docs import ROOT, assert_prints_what_it_says, run  # noqa: F401

RELEASES = ["36bbdfd", "a1fe33a"]


def git(*arguments):
    return subprocess.run(["git", *arguments], cwd=ROOT, check=True, capture_output=True, encoding="utf-8").stdout


def files_of(release):
    return git("ls-tree", "-r", "--name-only", release, "README.md", "docs").splitlines()


PAGES = [(release, name) for release in RELEASES for name in files_of(release) if name.endswith(".md")]


@pytest.mark.parametrize(("release", "page"), [each for each in PAGES if "```python" in git("show", ":".join(each))])
def test_a_released_page(release, page, run, tmp_path):  # noqa: F811
    assert_prints_what_it_says(git("show", f"{release}:{page}"), run, tmp_path)


def examples_of(release):
    """Return each example's arguments and what it must print, as the release's own tests had them."""
    module = ast.parse(git("show", f"{release}:tests/project/test_docs.py"))
    (table,) = (line.value for line in module.body if isinstance(line, ast.Assign) and line.targets[0].id == "EXAMPLES")
    return ast.literal_eval(table)


@pytest.mark.parametrize(
    ("release", "name"), [(release, name) for release in RELEASES for name in examples_of(release)]
)
def test_a_released_example(release, name, run, tmp_path):  # noqa: F811
    for file in files_of(release):
        if file.startswith("docs/examples/"):
            (tmp_path / Path(file).name).write_text(git("show", f"{release}:{file}"), encoding="utf-8")
    arguments, expected = examples_of(release)[name]
    assert expected in run(tmp_path / f"{name}.py", *arguments)
