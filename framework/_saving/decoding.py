"""From JSON to values, in the forms that `encoding` lists."""

import datetime
import inspect
import sys
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from framework._core.schema import has_fields
from framework._payoff.given_rates import lives_under
from framework._results.brief import brief
from framework._saving.classes import built, library_names

# A value may be this many times larger, with all that it shares written out, than the file up to its end.
_MOST_SHARING = 1000


class Decoder:
    """Decodes the values of one file. It calls the library's classes and the caller's, and nothing else."""

    def __init__(self, classes: Iterable[type] | Mapping[str, type]) -> None:
        self._classes = {name: kind for kind, name in library_names().items()} | _by_name(classes)
        self._shared: dict[int, tuple[object, int]] = {}  # Each value, and the number of objects in it.
        self._objects_read = 0
        self._objects_meant = 0

    def decoded(self, content: Any, where: str) -> Any:
        """Return the value of some JSON. `where` is its place, for errors."""
        match content:
            case list():
                return tuple(self.decoded(item, f"{where}[{place}]") for place, item in enumerate(content))
            case {"class": str(name)}:
                return self._instance(name, content, where)
            case dict() if len(content) == 1:
                [(tag, inside)] = content.items()
                return self._tagged(tag, inside, where)
            case dict():
                raise ValueError(f"{where} has no class")
            case int() | float() if abs(content) > sys.float_info.max:
                raise ValueError(f"{where} is too large a number")
        return content

    def _tagged(self, tag: str, content: Any, where: str) -> Any:
        match tag, content:
            case "list", list():
                return list(self.decoded(content, where))
            case "dict", dict():
                return {key: self.decoded(item, f"{where}[{key!r}]") for key, item in content.items()}
            case "same as", int() if content in self._shared:
                value, objects = self._shared[content]
                self._objects_read += 1
                self._objects_meant += objects
                return value
            case (("pairs" | "array" | "number" | "date" | "datetime" | "stressed lives"), _):
                inside = self.decoded(content, where)
                try:
                    return _CONVERTERS[tag](inside)
                except (TypeError, ValueError, OverflowError) as error:
                    raise ValueError(f"{where} is no {tag} ({error})") from error
        raise ValueError(f"{where} is not understood: {brief({tag: content})}")

    def _instance(self, name: str, fields: dict[str, Any], where: str) -> Any:
        if name not in self._classes:
            remedy = "which this Annuitas does not have" if "." in name else f"so give load(..., classes=[{name}])"
            raise ValueError(f"{where} is a {name!r}, {remedy}")
        number = fields.pop("#", None)
        del fields["class"]
        objects_before = self._objects_meant
        self._objects_read += 1
        self._objects_meant += 1
        terms = {field: self.decoded(content, f"{where}.{field}") for field, content in fields.items()}
        objects = self._objects_meant - objects_before
        if objects > _MOST_SHARING * self._objects_read:
            raise ValueError(f"{where} repeats its parts within each other until it has {objects:,}, which is too many")
        try:
            value = built(self._classes[name], terms)
        except (TypeError, ValueError, AttributeError, OverflowError) as error:
            raise ValueError(f"{where}: {error}") from error
        if isinstance(number, int):
            self._shared[number] = value, objects
        return value


def _array(numbers: Any) -> Any:
    array = np.array(numbers)
    if array.dtype.kind not in "biuf":
        raise ValueError("it must hold numbers")
    return array


_CONVERTERS: dict[str, Any] = {
    "pairs": dict,
    "stressed lives": lambda saved: lives_under(*saved),
    "array": _array,
    "number": float,
    "date": datetime.date.fromisoformat,
    "datetime": datetime.datetime.fromisoformat,
}


def _by_name(classes: Iterable[type] | Mapping[str, type]) -> dict[str, type]:
    if not isinstance(classes, Iterable) or isinstance(classes, str):
        raise TypeError(f"classes must be a list of your own classes, got {classes!r}")
    kinds = list(classes.values() if isinstance(classes, Mapping) else classes)
    for kind in kinds:
        if not (inspect.isclass(kind) and has_fields(kind)):
            raise TypeError(f"classes must hold attrs classes or dataclasses, got {kind!r}")
    if isinstance(classes, Mapping):
        return dict(classes)
    named = {kind.__name__: kind for kind in kinds}
    if len(named) < len(set(kinds)):
        raise ValueError(f"classes must have different names, got {[kind.__name__ for kind in kinds]}")
    return named
