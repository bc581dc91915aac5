"""Hypothesis strategies from the ranges that fields declare."""

import contextlib
import graphlib
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import attrs
import hypothesis
from hypothesis import strategies as st

from framework._core.parameter import Limits, limits_of, shape_of
from framework._core.schema import literals, nested_class, options_of

T = TypeVar("T")
_Drawer = Callable[[Mapping[str, Any]], st.SearchStrategy[Any]]

_STEPS = 1000
_TRIES = 20


def instances(cls: type[T], **fields: Any) -> st.SearchStrategy[T]:
    """Return a Hypothesis strategy for an attrs class.

    Numbers come from the `typical` range of their `parameter`, within limits that name other fields. Flags,
    literals and nested attrs classes are drawn too. A field with no range keeps its default. A draw that the
    class refuses with a ValueError is made again. Give a value or a strategy by keyword to set any field.
    """
    if not (inspect.isclass(cls) and attrs.has(cls)):
        raise TypeError(f"instances needs an attrs class, got {cls!r}")
    known = {field.alias: field for field in attrs.fields(cls) if field.init}
    if unknown := set(fields) - set(known):
        raise ValueError(f"{cls.__name__} has no field {', '.join(sorted(unknown))}")
    drawers = {name: _given(fields[name]) if name in fields else _drawer(cls, field) for name, field in known.items()}
    needs = {
        name: [limit for _, limit in getattr(limits_of(field), "rules", ()) if limit in known]
        for name, field in known.items()
    }
    order = list(graphlib.TopologicalSorter(needs).static_order())
    defaults = {name: field.default for name, field in known.items() if isinstance(field.default, float | int)}

    @st.composite
    def build(draw: st.DrawFn) -> Any:
        for _ in range(_TRIES):
            terms: dict[str, Any] = {}
            for name in order:
                if drawer := drawers[name]:
                    terms[name] = draw(drawer(defaults | terms))
            with contextlib.suppress(ValueError):
                return cls(**terms)
        return hypothesis.reject()

    return build()


def _given(value: Any) -> _Drawer:
    return lambda others: value if isinstance(value, st.SearchStrategy) else st.just(value)


def _drawer(cls: type, field: "attrs.Attribute[Any]") -> _Drawer | None:
    """Return what gives the field's strategy from the fields drawn before it, or None to keep its default."""
    limits, shape, required = limits_of(field), shape_of(field), field.default is attrs.NOTHING
    if limits and shape.number and (limits.typical or (required and all(map(math.isfinite, limits.legal({}))))):
        absent = st.none() if field.default is None else st.nothing()
        return lambda others: absent | _numbers(limits, others, whole=shape.whole)
    if values := literals(cls, field.name):
        return _given(st.sampled_from(sorted(values, key=lambda value: value != field.default)))
    if not required:
        return None
    if inner := nested_class(cls, field.name):
        return _given(instances(inner))
    for base in filter(inspect.isabstract, options_of(cls, field.name)):
        for kind in base.__subclasses__():
            if kind.__module__ == base.__module__:
                with contextlib.suppress(TypeError, ValueError):
                    return _given(instances(kind))
    raise ValueError(
        f"cannot draw {cls.__name__}.{field.name}: declare it with parameter(typical=(low, high)), or use "
        f"instances({cls.__name__}, {field.alias}=...) with a value or a strategy"
    )


def _numbers(limits: Limits, others: Mapping[str, Any], *, whole: bool) -> st.SearchStrategy[float]:
    least, most = limits.legal(others)
    low, high = limits.typical or (least, most)
    if low > most or high < least:  # The other fields rule the typical range out, so move it.
        shift = most - high if low > most else least - low
        low, high = low + shift, high + shift
    low, high = max(low, least), min(high, most)
    if whole:
        return st.integers(math.ceil(low), max(math.floor(high), math.ceil(low)))
    return st.integers(0, _STEPS).map(
        lambda step: min(max(float(f"{low + (high - low) * step / _STEPS:.6g}"), low), high)
    )
