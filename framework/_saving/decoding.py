"""From JSON to values, in the forms that `encoding` lists."""

import datetime
import inspect
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from framework._results.brief import brief
from framework._saving.classes import built, has_fields, library_names


class Decoder:
    """Decodes the values of one file. It calls the library's classes and the caller's, and nothing else."""

    def __init__(self, classes: Iterable[type] | Mapping[str, type]) -> None:
        self._classes = {name: kind for kind, name in library_names().items()} | _by_name(classes)
        self._shared: dict[int, object] = {}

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
        return content

    def _tagged(self, tag: str, content: Any, where: str) -> Any:
        match tag, content:
            case "list", list():
                return list(self.decoded(content, where))
            case "dict", dict():
                return {key: self.decoded(item, f"{where}[{key!r}]") for key, item in content.items()}
            case "same as", int() if content in self._shared:
                return self._shared[content]
            case (("pairs" | "array" | "number" | "date" | "datetime"), _):
                inside = self.decoded(content, where)
                try:
                    return _CONVERTERS[tag](inside)
                except (TypeError, ValueError) as error:
                    raise ValueError(f"{where} is no {tag} ({error})") from error
        raise ValueError(f"{where} is not understood: {brief({tag: content})}")

    def _instance(self, name: str, fields: dict[str, Any], where: str) -> Any:
        if name not in self._classes:
            remedy = "which this Annuitas does not have" if "." in name else f"so give load(..., classes=[{name}])"
            raise ValueError(f"{where} is a {name!r}, {remedy}")
        number = fields.pop("#", None)
        del fields["class"]
        terms = {field: self.decoded(content, f"{where}.{field}") for field, content in fields.items()}
        try:
            value = built(self._classes[name], terms)
        except (TypeError, ValueError, AttributeError, OverflowError) as error:
            raise ValueError(f"{where}: {error}") from error
        if isinstance(number, int):
            self._shared[number] = value
        return value


def _array(numbers: Any) -> Any:
    array = np.array(numbers)
    if array.dtype.kind not in "biuf":
        raise ValueError("it must hold numbers")
    return array


_CONVERTERS: dict[str, Any] = {
    "pairs": dict,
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
