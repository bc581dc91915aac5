"""Saved files name classes and their fields, private ones too, so those names are pinned. The pin may only grow.

To add new names to it, run `python -m tests.saving.test_saved_names`.
"""

import json
from pathlib import Path

from framework._saving.classes import arguments_of, library_names

PIN = Path(__file__).with_name("saved_names.json")
PINNED = json.loads(PIN.read_text())
NAMES = {kind: name for kind, name in library_names().items() if not kind.__module__.startswith("framework.testing")}
ARGUMENTS = {name: arguments_of(kind) for kind, name in NAMES.items()}


def test_every_class_and_field_that_a_file_may_name_can_still_be_loaded():
    assert [name for name in PINNED if name not in ARGUMENTS] == []
    assert [(name, field) for name in PINNED for field in PINNED[name] if field not in ARGUMENTS[name]] == []


def test_a_field_that_older_files_lack_has_a_default():
    added = [(name, each) for name in PINNED for each in ARGUMENTS[name].values() if each.name not in PINNED[name]]
    assert [(name, each.name) for name, each in added if each.default is each.empty] == []


def test_every_class_is_pinned_under_a_name_of_its_own():
    assert len(ARGUMENTS) == len(NAMES)
    assert [name for name in ARGUMENTS if name not in PINNED] == []


if __name__ == "__main__":
    grown = {name: list(arguments) for name, arguments in ARGUMENTS.items()}
    grown |= {name: list(dict.fromkeys([*fields, *grown.get(name, ())])) for name, fields in PINNED.items()}
    lines = [f"  {json.dumps(name)}: {json.dumps(grown[name])}" for name in sorted(grown)]
    PIN.write_text("{\n" + ",\n".join(lines) + "\n}\n")
