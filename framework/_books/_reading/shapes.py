"""The fields of a class of contract and of its parts, and the names that each answers to."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs

from framework._books._reading.export import key_of
from framework._core.schema import nested_class
from framework._files import words


@attrs.frozen(kw_only=True)
class Shape:
    """A class as the arguments describe it, before any file is seen.

    Attributes:
        kind: The class.
        product: The name of the product, with which an argument may prefix a field to mean this product's alone.
        names: For each field, the dotted names that it answers to, the longest first.
        parts: For each field that is built from fields of its own, its shape, or a list of them for a sequence.
    """

    kind: type
    product: str
    names: Mapping[str, Sequence[str]]
    parts: Mapping[str, "Shape | list[Shape]"]

    def keys(self, alias: str) -> list[str]:
        """Return the keys under which an argument may give a field, the most telling first."""
        own = [f"{self.product}.{name}" for name in self.names[alias]] if self.product else []
        return [key_of(name) for name in (*own, *self.names[alias])]

    def walk(self) -> Iterator[tuple["Shape", str]]:
        """Yield each field of the class and of its parts."""
        for alias in self.names:
            yield self, alias
            inner = self.parts.get(alias, [])
            for shape in inner if isinstance(inner, list) else [inner]:
                yield from shape.walk()


def shape_of_class(
    kind: type, product: str, parts: Mapping[str, Any], prefixes: Sequence[str] = ("",), outer: Sequence[str] = ()
) -> Shape:
    """Return a class's shape. The fields of a class in `parts` also answer to short names that `outer` leaves free."""
    fields = [field for field in attrs.fields(kind) if field.init]
    names = {
        field.alias: [each + field.alias for each in prefixes if each + field.alias not in outer] for field in fields
    }
    inner: dict[str, Shape | list[Shape]] = {}
    shape = Shape(kind=kind, product=product, names=names, parts=inner)
    taken = [*outer, *itertools.chain(*names.values())]
    for field in fields:
        own = [f"{name}." for name in names[field.alias]]
        given = next((parts[key] for key in shape.keys(field.alias) if key in parts), None)
        if isinstance(given, Sequence):
            spelt = [words(item.__name__).replace(" ", "_") for item in given]
            inner[field.alias] = [
                shape_of_class(item, product, parts, [f"{each}{name}." for each in (*own, *prefixes)], taken)
                for item, name in zip(given, spelt, strict=True)
            ]
        elif given is not None:
            inner[field.alias] = shape_of_class(given, product, parts, [*own, *prefixes], taken)
        elif nested := nested_class(kind, field.name):
            inner[field.alias] = shape_of_class(nested, product, parts, own, taken)
    return shape
