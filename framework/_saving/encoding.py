"""From values to JSON.

| Value | JSON |
|---|---|
| None, a flag, text, a finite number | Itself |
| A tuple | `[...]` |
| An instance | `{"class": name, field: ...}`. One that comes again gets `"#": n`, and later is `{"same as": n}` |
| Anything else | `{tag: content}`, with a tag of `list`, `dict`, `pairs`, `array`, `number`, `date` or `datetime` |
| The lives of a stressed basis | `{"stressed lives": [lives, factors]}`, with the factors on a step's own death rates |
"""

import datetime
import json
import math
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from framework._core.later_terms import is_a_method_in_its_place
from framework._core.schema import has_fields, terms_of
from framework._market.market import Market, stock_of
from framework._payoff.basis import StressedLives
from framework._payoff.given_rates import scalings_in
from framework._results.brief import brief
from framework._results.display import Tabular
from framework._saving.classes import arguments_of, built, is_ours, library_names
from framework.mortality._model import NOT_GIVEN

_WIDTH = 100


class Encoder:
    """Encodes the values of one file."""

    def __init__(self) -> None:
        self._seen: dict[int, tuple[object, dict[str, Any]]] = {}
        self._shared = 0
        self._own_classes: dict[str, type] = {}

    def encoded(self, value: Any, where: str) -> Any:
        """Return a value as JSON's own types. `where` is its place, for errors."""
        if isinstance(value, np.number | np.bool_ | np.str_):
            value = value.item()
        kind = type(value)
        if value is None or kind in (bool, int, str):
            return value
        if isinstance(value, float):
            return float(value) if math.isfinite(value) else {"number": str(float(value))}
        if has_fields(kind):
            return self._instance(value, where)
        if kind in (tuple, list, range):
            items = [self.encoded(item, f"{where}[{place}]") for place, item in enumerate(value)]
            return {"list": items} if kind is list else items
        if isinstance(value, StressedLives):
            return {"stressed lives": self.encoded((dict(value), scalings_in(value)), where)}
        if isinstance(value, Mapping):
            entries = {key: self._entry(key, item, where) for key, item in value.items()}
            if all(type(key) is str for key in value):
                return {"dict": dict(entries.values())}
            return {"pairs": list(entries.values())}
        if kind is np.ndarray and value.dtype.kind in "biuf":
            return {"array": self.encoded(_nested_tuples(value.tolist()), where)}
        if isinstance(value, datetime.date):
            return {"datetime" if isinstance(value, datetime.datetime) else "date": value.isoformat()}
        raise ValueError(
            f"cannot save {where}, which is {brief(value)}. A file holds numbers, text, dates, sequences and "
            "dictionaries, and attrs classes or dataclasses of these; it holds no code"
        )

    def _entry(self, key: object, item: object, where: str) -> list[Any]:
        return [self.encoded(key, f"a key of {where}"), self.encoded(item, f"{where}[{key!r}]")]

    def _instance(self, value: object, where: str) -> dict[str, Any]:
        if id(value) in self._seen:
            first = self._seen[id(value)][1]
            if "#" not in first:
                self._shared += 1
                first["#"] = self._shared
            return {"same as": first["#"]}
        if isinstance(value, Market) and stock_of(value) is not None:
            raise ValueError(f"cannot save {where}, which is a set of scenarios; keep the file that they came from")
        terms = {name: term for name, term in terms_of(value).items() if not _is_left_out(term)}
        if isinstance(value, Tabular) and any(map(_is_workings, terms.values())):
            raise ValueError(
                f"cannot save {where}: a {type(value).__name__} is a result that keeps its workings. Put its table in "
                "a file with write(), or pickle it"
            )
        fields = {name: self.encoded(term, f"{where}.{name}") for name, term in terms.items()}
        _require_same_again(value, terms, where)
        entry = {"class": self._name(type(value), where), **fields}
        if fields:
            self._seen[id(value)] = value, entry  # Holding the value keeps its id from being used again.
        return entry

    def _name(self, kind: type, where: str) -> str:
        if kind in library_names():
            return library_names()[kind]
        if is_ours(kind):
            raise ValueError(f"cannot save {where}: a {kind.__name__} is no public value of the library")
        if self._own_classes.setdefault(kind.__name__, kind) is not kind:
            raise ValueError(f"cannot save {where}: two different classes are called {kind.__name__}")
        return kind.__name__


def _is_left_out(term: object) -> bool:
    """An executor or a method is no part of a value, and mortality that was not given must still not be given."""
    return term is NOT_GIVEN or isinstance(term, Executor) or is_a_method_in_its_place(term)


def _is_workings(term: object) -> bool:
    """Say whether a field holds one of our private classes, which no file may name."""
    return is_ours(type(term)) and type(term) not in library_names() and not isinstance(term, Market | float | str)


def _nested_tuples(items: Any) -> Any:
    return tuple(map(_nested_tuples, items)) if isinstance(items, list) else items


def _require_same_again(value: Any, terms: Mapping[str, Any], where: str) -> None:
    """Refuse a value that its own fields would not build again, as when a converter scales one."""
    kind: type = type(value)
    name = kind.__name__
    if unkept := sorted(arguments_of(kind).keys() - terms_of(value).keys()):
        raise ValueError(f"cannot save {where}: {name} takes {', '.join(unkept)}, but has no such field")
    try:
        again = terms_of(built(kind, terms))
    except (TypeError, ValueError) as error:
        raise ValueError(f"cannot save {where}: {name} cannot be built from its own fields ({error})") from error
    for field, term in terms.items():
        if not _same(term, again[field]):
            raise ValueError(f"cannot save {where}: {name} changes its {field} when it is built, so it would not load")


def _same(first: Any, second: Any) -> bool:
    if first is second:
        return True
    if isinstance(first, Mapping):
        return first.keys() == second.keys() and all(_same(first[key], second[key]) for key in first)
    if isinstance(first, np.ndarray):
        return np.array_equal(first, second, equal_nan=True)
    return bool(first == second)


def laid_out(content: Any, indent: str = "") -> str:
    """Return JSON with a field a line, and with short entries and rows of numbers on one line."""
    items = content.values() if isinstance(content, dict) else content if isinstance(content, list) else ()
    if not any(isinstance(item, dict | list) for item in items):
        line = json.dumps(content, ensure_ascii=False)
        if not isinstance(content, dict) or len(indent + line) <= _WIDTH:
            return line
    deeper = indent + "  "
    if isinstance(content, list):
        return "[\n" + ",\n".join(deeper + laid_out(item, deeper) for item in content) + f"\n{indent}]"
    lines = [f"{deeper}{laid_out(name)}: {laid_out(item, deeper)}" for name, item in content.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
