"""The fields of a class: their values, and what their annotations say that they hold."""

import dataclasses
import functools
import sys
import types
import typing
from typing import Any

import attrs


def has_fields(kind: type) -> bool:
    """Say whether a class is made from named fields."""
    return attrs.has(kind) or dataclasses.is_dataclass(kind) or (issubclass(kind, tuple) and hasattr(kind, "_fields"))


def terms_of(value: Any) -> dict[str, Any]:
    """Return the arguments that build a value of such a class."""
    if attrs.has(type(value)):
        return {field.alias: getattr(value, field.name) for field in attrs.fields(type(value)) if field.init}
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value) if field.init}
    return dict(value._asdict())


@functools.cache
def options_of(owner: type, name: str) -> tuple[Any, ...]:
    """Return the alternatives in a field's annotation: `float | None` gives `(float, NoneType)`."""
    annotation: Any = attrs.fields_dict(owner)[name].type
    if isinstance(annotation, str):
        home = next(kind for kind in owner.__mro__ if name in vars(kind).get("__annotations__", ()))
        holder = type("Holder", (), {"__annotations__": {name: annotation}})
        try:
            annotation = typing.get_type_hints(holder, vars(sys.modules[home.__module__]))[name]
        except NameError:
            return ()
    return (
        typing.get_args(annotation)
        if typing.get_origin(annotation) in (typing.Union, types.UnionType)
        else (annotation,)
    )


def nested_class(owner: type, name: str) -> type | None:
    """Return the attrs class that a field holds, if it names one that can be built."""
    for option in options_of(owner, name):
        if isinstance(option, type) and attrs.has(option) and not getattr(option, "__abstractmethods__", ()):
            return option
    return None


def literals(owner: type, name: str) -> tuple[Any, ...]:
    """Return the values that a field annotated `bool` or `Literal[...]` can have."""
    options = options_of(owner, name)
    values = [value for each in options if typing.get_origin(each) is typing.Literal for value in typing.get_args(each)]
    return (*values, False, True) if bool in options else tuple(values)
