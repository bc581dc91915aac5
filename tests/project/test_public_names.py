"""What is public may only grow. After adding to it, run `python -m tests.project.test_public_names` to pin it."""

import inspect
import json
from pathlib import Path

import attrs
import pytest

from docs.build_reference import members, parameters, public

PINNED = Path(__file__).with_name("public_names.json")


def signature(item):
    found = parameters(item)
    return (
        None
        if found is None
        else [[each.name, each.kind.name, None if each.default is each.empty else repr(each.default)] for each in found]
    )


def surface():
    found = {}
    for package, items in public().items():
        for name, item in items.items():
            entry = found[f"{package}.{name}"] = {"call": signature(item)}
            if inspect.isclass(item):
                entry["abstract"] = sorted(getattr(item, "__abstractmethods__", ()))
                entry["fields"] = (
                    [each.name for each in attrs.fields(item) if each.name[0] != "_"] if attrs.has(item) else []
                )
                found |= {
                    f"{package}.{name}.{member}": {"call": signature(getattr(item, member))} for member in members(item)
                }
    return found


def breaks(old, new):
    """Yield each way in which a program written for the old surface could fail on the new."""
    for name, before in old.items():
        if (after := new.get(name)) is None:
            yield f"{name} is gone"
            continue
        yield from (f"{name}.{each} is gone" for each in set(before.get("fields", ())) - set(after.get("fields", ())))
        yield from (
            f"{name} now needs {each}" for each in set(after.get("abstract", ())) - set(before.get("abstract", ()))
        )
        if before["call"] is not None:
            now = {each[0]: (place, *each[1:]) for place, each in enumerate(after["call"] or ())}
            for place, (argument, kind, default) in enumerate(before["call"]):
                at, *rest = now.pop(argument, (None, None, None))
                if rest[0] != kind or default not in (None, rest[1]) or (kind != "KEYWORD_ONLY" and at != place):
                    yield f"{name} has changed {argument}"
            yield from (
                f"{name} now needs {each}"
                for each, (_, kind, default) in now.items()
                if default is None and "VAR" not in kind
            )


def test_nothing_public_is_lost_and_all_of_it_is_pinned():
    pinned = json.loads(PINNED.read_text())
    assert not list(breaks(pinned, surface()))
    assert surface() == pinned, __doc__


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        (lambda a, b=1, c=2: 0, False),
        (lambda a, b=2: 0, True),
        (lambda a, b=1, *, c: 0, True),
        (lambda a, c=2, b=1: 0, True),
        (lambda a: 0, True),
    ],
)
def test_only_additions_pass(now, broken):
    assert bool(list(breaks({"f": {"call": signature(lambda a, b=1: 0)}}, {"f": {"call": signature(now)}}))) == broken


if __name__ == "__main__":
    if problems := list(breaks(json.loads(PINNED.read_text()), surface())):
        raise SystemExit("\n".join(problems))
    PINNED.write_text(
        "{\n"
        + ",\n".join(f"{json.dumps(name)}: {json.dumps(each)}" for name, each in sorted(surface().items()))
        + "\n}\n"
    )
