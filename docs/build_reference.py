"""Write docs/reference/ from the docstrings: python docs/build_reference.py"""

import ast
import functools
import importlib
import inspect
import re
import textwrap
from pathlib import Path

import attrs

PACKAGES = ("framework", "framework.building", "framework.mortality", "framework.claims", "framework.testing")
PACKAGES += ("markets", "contracts")
FOLDER = Path(__file__).with_name("reference")
# The library makes these, and their constructors are private.
MADE_BY_US = {
    "BookValuation",
    "Calibration",
    "Estimates",
    "Fan",
    "FutureValue",
    "HestonCalibration",
    "MartingaleReport",
    "CashflowTable",
    "Period",
    "Plan",
    "PoolPeriod",
    "Portfolio",
    "Projection",
    "Report",
    "RiskTable",
    "RiskTables",
    "RolledForward",
    "Scenario",
    "Trail",
    "BadRows",
}


def public():
    """Return everything public, by package and name."""
    modules = {package: importlib.import_module(package) for package in PACKAGES}
    return {
        package: {name: getattr(module, name) for name in sorted(module.__all__)} for package, module in modules.items()
    }


def ours(item):
    return getattr(item, "__module__", "").partition(".")[0] in PACKAGES


def members(cls):
    """Return the class that defines each public method and property."""
    fields = attrs.fields_dict(cls) if attrs.has(cls) else {}
    owners = {name: owner for owner in reversed(cls.__mro__) if ours(owner) for name in vars(owner)}
    return {name: owner for name, owner in owners.items() if not name.startswith("_") and name not in fields}


def parameters(item):
    """Return what a caller may pass, or None if it is not for calling."""
    if inspect.isclass(item) and (item.__name__ in MADE_BY_US or not inspect.isfunction(item.__init__)):
        return None
    if not (inspect.isclass(item) or inspect.isroutine(inspect.unwrap(item))):
        return None
    return [each for each in inspect.signature(item).parameters.values() if each.name != "self"]


@functools.cache
def _tree(item):
    return ast.parse(textwrap.dedent(inspect.getsource(item))).body[0]


def _field_types(cls):
    """Return each field's annotation as it is written, which unlike its value is the same under every NumPy."""
    return {
        line.target.id: ast.unparse(line.annotation)
        for base in reversed(cls.__mro__)
        if ours(base)
        for line in _tree(base).body
        if isinstance(line, ast.AnnAssign)
    }


def _is_quoted(annotation):
    return isinstance(annotation, ast.Constant) and isinstance(annotation.value, str)


def _written_types(item):
    """Return the annotation of each argument, and under "return" that of the result."""
    if inspect.isclass(item):
        made_by_attrs = attrs.has(item) and item.__init__.__code__.co_filename.startswith("<attrs")
        return _field_types(item) if made_by_attrs else _written_types(item.__init__) | {"return": None}
    function = getattr(item, "fget", None) or getattr(item, "func", None) or getattr(item, "__func__", item)
    if not inspect.isfunction(inspect.unwrap(function)) or not ours(function):
        return {}
    tree = _tree(inspect.unwrap(function))
    arguments = [each for each in ast.walk(tree.args) if isinstance(each, ast.arg) and each.annotation]
    types = {each.arg: each.annotation for each in arguments} | {"return": tree.returns}
    types = {name: each for name, each in types.items() if each}
    return {name: each.value if _is_quoted(each) else ast.unparse(each) for name, each in types.items()}


def _signature(name, item):
    """Return a call with its types, on one line if that fits."""
    types, found = _written_types(item), parameters(item)
    result = types.get("return")
    if found is None:
        return f"{name}: {result}" if result else name
    arguments = []
    for each in found:
        if each.kind is each.KEYWORD_ONLY and not any(text.startswith("*") for text in arguments):
            arguments.append("*")
        text = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "") + each.name
        text += f": {types[each.name]}" if each.name in types else ""
        default = "..." if each.default is attrs.NOTHING else repr(each.default)
        arguments.append(text if each.default is each.empty else f"{text} = {default}")
    ending = f") -> {result}" if result else ")"
    line = f"{name}({', '.join(arguments)}{ending}"
    return line if len(line) <= 110 else "\n".join([f"{name}(", *(f"    {each}," for each in arguments), ending])


def _code(text):
    return f"```text\n{text}\n```"


def _markdown(docstring):
    """Turn sections such as `Attributes:` into lists."""
    text = re.sub(r"(?m)^(Attributes|Args):$", "", inspect.cleandoc(docstring or ""))
    text = re.sub(r"(?m)^(Raises|Warns):\n    (\w+):", r"\1 `\2`:", text)
    text = re.sub(r"(?m)^    (\w+): ", r"- `\1`: ", text)
    return re.sub(r"\n{3,}", "\n\n", re.sub(r"(?m)^ {8}", "  ", text)).strip()


def _own_docstring(member):
    """Return what we wrote of a method or a property. A field or a constant has only the text of its type."""
    function = getattr(member, "fget", None) or getattr(member, "func", member)
    return function.__doc__ if inspect.isroutine(function) and ours(function) else None


def _prose_and_fields(cls):
    prose, _, fields = inspect.cleandoc(vars(cls).get("__doc__") or "").partition("\nAttributes:\n")
    return prose.strip(), _markdown(f"\nAttributes:\n{fields}")


class _Writer:
    """Writes each thing once. What a private base says is given with the first class that has it."""

    def __init__(self):
        self.everything = public()
        self.homes = {
            item: (package, name)
            for package, items in self.everything.items()
            for name, item in items.items()
            if inspect.isclass(item)
        }
        self.told_with = {}

    def link(self, cls):
        package, name = self.homes[cls]
        return f"[`{name}`]({package}.md#{name.lower()})"

    def of_class(self, cls):
        bases = [base for base in cls.__mro__[1:] if ours(base)]
        parents = [base for base in bases if base in self.homes]
        private = [base for base in bases if not any(issubclass(parent, base) for parent in parents)]
        told_here = [cls, *(base for base in private if self.told_with.setdefault(base, cls) is cls)]
        prose, fields = zip(*map(_prose_and_fields, told_here), strict=True)
        yield prose[0]
        yield from (text for text, listed in zip(prose[1:], fields[1:], strict=True) if listed)
        yield "\n".join(filter(None, fields))

        nearest = [base for base in parents if not any(base in other.__mro__[1:] for other in parents)]
        if nearest:
            yield f"A kind of {' and '.join(map(self.link, nearest))}."
        shared = [base for base in private if base not in told_here and _prose_and_fields(base)[1]]
        if shared:
            yield f"Its other fields and methods are described under {self.link(self.told_with[shared[0]])}."
        for name, owner in members(cls).items():
            member = getattr(cls, name)
            documented = _own_docstring(member)
            if documented and (owner in told_here or (owner in private and not shared)):
                abstract = " (a subclass supplies this)" * (name in getattr(cls, "__abstractmethods__", ()))
                yield from (
                    f"### {cls.__name__}.{name}{abstract}",
                    _code(_signature(name, member)),
                    _markdown(documented),
                )

    def of_name(self, name, item):
        yield f"## `{name}`" if name.startswith("_") else f"## {name}"  # Markdown takes bare underscores for bold.
        if inspect.isclass(item):
            yield _code(_signature(name, item))
            yield from self.of_class(item)
        elif inspect.isroutine(inspect.unwrap(item)) and ours(item):
            yield from (_code(_signature(name, item)), _markdown(item.__doc__))
        else:
            yield from _of_constant(name)

    def page(self, package):
        items = self.everything[package]
        parts = [f"# `{package}`", "<!-- Written by docs/build_reference.py from the docstrings. -->"]
        parts.append(inspect.getdoc(importlib.import_module(package)))
        parts.append(", ".join(f"[`{name}`](#{name.lower()})" for name in items))
        for name, item in items.items():
            parts += self.of_name(name, item)
        text = "\n\n".join(filter(None, parts))
        if short_names := _short_names_in(text, {name for each in self.everything.values() for name in each}):
            text += "\n\n## Short names in these signatures\n\n" + _code("\n".join(short_names))
        return text + "\n"


def _short_names_in(page, public_names):
    """Return a line for each private name of a type that a page's signatures use, with what it stands for."""
    sources = (path.read_text(encoding="utf-8") for path in _source_files())
    aliases = dict(pair for text in sources for pair in re.findall(r"(?m)^(\w+): TypeAlias = (.*)$", text))
    used = set(re.findall(r"\w+", "\n".join(re.findall(r"(?s)```text\n(.*?)```", page))))
    return [f"{name} = {aliases[name]}" for name in sorted(used & aliases.keys() - public_names)]


def _source_files():
    packages = (package for package in PACKAGES if "." not in package)
    return [path for package in packages for path in sorted(FOLDER.parents[1].glob(f"{package}/**/*.py"))]


def _of_constant(name):
    """Yield the line that defines a constant or a type, and the text under it."""
    for path in _source_files():
        if found := re.search(rf'(?m)^({name}\b.* = .*)\n(?:"""((?s:.*?))""")?', path.read_text(encoding="utf-8")):
            yield from (_code(found[1]), found[2])
            return


def pages():
    """Return the text of each page by its path."""
    writer = _Writer()
    return {FOLDER / f"{package}.md": writer.page(package) for package in PACKAGES}


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
