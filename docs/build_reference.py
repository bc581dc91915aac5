"""Write docs/reference/ from the docstrings: python docs/build_reference.py"""

import importlib
import inspect
import re
from pathlib import Path

import attrs

PACKAGES = ("framework", "framework.mortality", "framework.claims", "framework.testing", "markets", "contracts")
FOLDER = Path(__file__).with_name("reference")
# The library makes these, and their constructors are private.
RESULTS = {
    "BookValuation",
    "Calibration",
    "Estimates",
    "Fan",
    "Hedge",
    "Portfolio",
    "Projection",
    "Report",
    "RiskTable",
    "Scenario",
    "ValuationTable",
    "BadRows",
}


def public():
    """Return everything public, by package and name."""
    modules = {package: importlib.import_module(package) for package in PACKAGES}
    return {
        package: {name: getattr(module, name) for name in sorted(module.__all__)} for package, module in modules.items()
    }


def ours(item):
    return item.__module__.partition(".")[0] in PACKAGES


def members(cls):
    """Return the class that defines each public method and property."""
    fields = attrs.fields_dict(cls) if attrs.has(cls) else {}
    owners = {name: owner for owner in reversed(cls.__mro__) if ours(owner) for name in vars(owner)}
    return {name: owner for name, owner in owners.items() if not name.startswith("_") and name not in fields}


def parameters(item):
    """Return what a caller may pass, or None if it is not for calling."""
    if inspect.isclass(item) and (item.__name__ in RESULTS or not inspect.isfunction(item.__init__)):
        return None
    if not callable(item):
        return None
    return [each for each in inspect.signature(item).parameters.values() if each.name != "self"]


def _call(name, item):
    if (found := parameters(item)) is None:
        return name
    text = name + str(inspect.Signature([each.replace(annotation=each.empty) for each in found]))
    return re.sub(r"=NOTHING", "=...", text)


def _markdown(docstring):
    """Turn sections such as `Attributes:` into lists."""
    text = re.sub(r"(?m)^(Attributes|Args):$", "", docstring or "")
    text = re.sub(r"(?m)^Raises:\n    (\w+):", r"Raises `\1`:", text)
    text = re.sub(r"(?m)^    (\w+): ", r"- `\1`: ", text)
    return re.sub(r"\n{3,}", "\n\n", re.sub(r"(?m)^ {8}", "  ", text)).strip()


def _class(cls, known):
    parents = [each for each in cls.__mro__[1:] if each in known]
    # What a private base says of its fields belongs with each class that has them.
    for base in cls.__mro__[1:]:
        if ours(base) and base not in known and "Attributes:" in (base.__doc__ or ""):
            yield _markdown(inspect.cleandoc(base.__doc__)).removeprefix(base.__doc__.splitlines()[0]).strip()
    if parents:
        yield f"A kind of `{parents[0].__name__}`."
    for name, owner in members(cls).items():
        member = getattr(cls, name)
        documented = getattr(member, "func", member).__doc__
        if documented and (owner is cls or owner not in known):
            abstract = " (a subclass supplies this)" * (name in getattr(cls, "__abstractmethods__", ()))
            yield f"### `{cls.__name__}.{_call(name, member)}`{abstract}\n\n{_markdown(inspect.cleandoc(documented))}"


def pages():
    """Return the text of each page by its path."""
    everything, result = public(), {}
    known = {item for items in everything.values() for item in items.values()}
    for package, items in everything.items():
        parts = [f"# `{package}`", "<!-- Written by docs/build_reference.py from the docstrings. -->"]
        parts += [
            inspect.getdoc(importlib.import_module(package)),
            ", ".join(f"[{name}](#{name.lower()})" for name in items),
        ]
        for name, item in items.items():
            parts += [f"## {name}", f"`{_call(name, item)}`", _markdown(inspect.cleandoc(item.__doc__))]
            parts += _class(item, known) if inspect.isclass(item) else []
        result[FOLDER / f"{package}.md"] = "\n\n".join(parts) + "\n"
    return result


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
