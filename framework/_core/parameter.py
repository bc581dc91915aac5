"""Fields that declare their legal range once, for validation, solving and testing."""

import contextlib
import functools
import math
import numbers
import operator
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

_RULES = {"at_least": operator.ge, "above": operator.gt, "at_most": operator.le, "below": operator.lt}


class Annotation(NamedTuple):
    """What a field's annotation allows."""

    number: bool
    sequence: bool
    none: bool
    whole: bool


@functools.cache
def _shape(annotation: Any) -> Annotation:
    text = annotation.__name__ if annotation in (int, float) else str(annotation)
    if not re.search(r"\b(int|float)\b", text):
        return Annotation(number=True, sequence=True, none=True, whole=False)
    outside, sequences = re.subn(r"(?i)(tuple|sequence|list|ndarray)\[[^\]]*\]+", "", text)
    return Annotation(
        number=bool(re.search(r"\b(int|float)\b", outside)),
        sequence=sequences > 0,
        none="None" in outside or "Optional" in outside,
        whole="float" not in text,
    )


def shape_of(field: "attrs.Attribute[Any]") -> Annotation:
    """Read a field's annotation, given as a type or as text. One that names no number allows anything."""
    annotation: Any = field.type
    return _shape(annotation)


class HiddenField:
    """Stands in a subclass that uses the name of an inherited field for something else, which its rules do not bind."""

    def hides(self, owner: object) -> bool:
        """Say whether it does so in this object."""
        return True


def is_hidden(owner: object, field: "attrs.Attribute[Any]") -> bool:
    """Say whether an object shows something of its own in a field's place."""
    holder = vars(type(owner)).get(field.name)
    return isinstance(holder, HiddenField) and holder.hides(owner)


def default_of(field: "attrs.Attribute[Any]", owner: object) -> Any:
    """Return a field's default, made afresh if it has a factory."""
    default: Any = field.default
    if not hasattr(default, "factory"):
        return default
    return default.factory(owner) if default.takes_self else default.factory()


@attrs.frozen
class Limits:
    """A field's rules, such as `("at_least", 0)`, and its typical range. It is the field's validator."""

    rules: tuple[tuple[str, float | str], ...]
    typical: tuple[float, float] | None
    _safe: tuple[float, float] = attrs.field(init=False, eq=False, repr=False)

    @_safe.default
    def _safe_range(self) -> tuple[float, float]:
        """A range in which a number needs no closer look. It is empty if a rule names another field."""
        if any(isinstance(limit, str) for _, limit in self.rules):
            return math.inf, -math.inf
        low, high = self.legal({})
        return max(low, -1e300), min(high, 1e300)

    def legal(self, others: Mapping[str, Any]) -> tuple[float, float]:
        """Return the closed range of legal values, given the values of the other fields."""
        low, high = -math.inf, math.inf
        for rule, declared in self.rules:
            limit = others.get(declared) if isinstance(declared, str) else declared
            if limit is not None:
                margin = 1e-9 * max(abs(limit), 1) if rule in ("above", "below") else 0.0
                if rule in ("at_least", "above"):
                    low = max(low, limit + margin)
                else:
                    high = min(high, limit - margin)
        return low, high

    def __call__(self, owner: object, field: "attrs.Attribute[Any]", value: Any) -> None:
        kind = type(value)
        if kind is field.type and (kind is float or kind is int) and self._safe[0] <= value <= self._safe[1]:
            return
        if is_hidden(owner, field):
            return
        shape = shape_of(field)
        if type(value) is tuple and shape.sequence:
            self._check_each(owner, field.name, value, shape)
        elif value is not None or not shape.none:
            if not shape.number:
                raise field_error(owner, field.name, "a sequence of numbers", value)
            self._check(owner, field.name, value, shape)

    def _check_each(self, owner: object, name: str, values: tuple[Any, ...], shape: Annotation) -> None:
        if _all_floats(values) and math.isfinite(sum(values)):
            with contextlib.suppress(ValueError):  # The ends speak for a long row, unless there is a fault to find.
                self._check(owner, name, min(values), shape)
                return self._check(owner, name, max(values), shape)
        for index, value in enumerate(values):
            check = self._check_each if type(value) is tuple else self._check
            check(owner, f"{name}[{index}]", value, shape)

    def _check(self, owner: object, name: str, value: Any, shape: Annotation) -> None:
        if type(value) not in (float, int) or not math.isfinite(value):
            raise field_error(owner, name, "a finite number", value)
        if shape.whole and type(value) is not int:
            raise field_error(owner, name, "a whole number", value)
        for rule, declared in self.rules:
            limit = getattr(owner, declared) if isinstance(declared, str) else declared
            if isinstance(limit, float | int) and not _RULES[rule](value, limit):
                words = f"{declared} ({limit:g})" if isinstance(declared, str) else f"{limit:,.12g}"
                if rule == "at_most" and limit <= 10 and not shape.whole:
                    words += " (as a decimal: 0.05 is 5%)"
                raise field_error(owner, name, f"{rule.replace('_', ' ')} {words}", value)


def field_error(owner: object, name: str, rule: str, value: object) -> ValueError:
    """Return the error for a field that breaks a rule."""
    shown = repr(value)
    shown = shown if len(shown) <= 120 else shown[:117] + "..."
    return ValueError(f"{type(owner).__name__}.{name} must be {rule}, got {shown}")


def _all_floats(values: Iterable[Any]) -> bool:
    return set(map(type, values)) == {float}


def _freeze(value: Any, field: "attrs.Attribute[Any]") -> Any:
    """Turn numbers into Python's own and sequences into tuples; leave the rest for the validator."""
    kind = type(value)
    if value is None or (kind is field.type and (kind is float or kind is int)):
        return value
    if isinstance(value, float | int | numbers.Real) and not isinstance(value, bool):
        if shape_of(field).whole and math.isfinite(value) and value == int(float(value)):
            return value if type(value) is int else int(float(value))
        return float(value)
    if isinstance(value, tuple | list) and _all_floats(value) and not shape_of(field).whole:
        return tuple(value)
    if isinstance(value, np.ndarray):
        return _freeze(value.tolist(), field)
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | set):
        return tuple(_freeze(item, field) for item in value)
    return value


def parameter(
    *,
    at_least: float | str | None = None,
    above: float | str | None = None,
    at_most: float | str | None = None,
    below: float | str | None = None,
    typical: tuple[float, float] | None = None,
    default: Any = attrs.NOTHING,
) -> Any:
    """Declare a numeric field of an attrs class.

    `at_least`, `above`, `at_most` and `below` give the legal range. Each is a number or the name of
    another field. `typical` is where `solve` looks first and where `framework.testing` draws from.

    The annotation says what the field holds: `float`, `int`, a `Sequence` of them, `None`, or a union.
    Sequences are stored as tuples, and the range applies to each item. NaN and infinity are refused.
    """
    if typical is not None and not typical[0] <= typical[1]:
        raise ValueError(f"typical must be (low, high), got {typical}")
    given = zip(_RULES, (at_least, above, at_most, below), strict=True)
    limits = Limits(tuple((rule, limit) for rule, limit in given if limit is not None), typical)
    converter = attrs.Converter(_freeze, takes_field=True)
    return attrs.field(default=default, converter=converter, validator=limits, metadata={Limits: limits})


def limits_of(field: "attrs.Attribute[Any]") -> Limits | None:
    """Return what `parameter` declared for a field, if it declared the field."""
    limits: Limits | None = field.metadata.get(Limits)
    return limits


def faults_in(kind: type, terms: Mapping[str, Any]) -> Iterator[ValueError]:
    """Yield an error for each of some terms that is out of its range, where a constructor stops at the first."""
    owner = type(kind.__name__, (), dict.fromkeys(attrs.fields_dict(kind)) | dict(terms))()
    for field in attrs.fields(kind):
        if field.alias in terms and (limits := limits_of(field)):
            try:
                limits(owner, field, _freeze(terms[field.alias], field))
            except ValueError as error:
                yield error


def choice(*options: object, default: Any = attrs.NOTHING) -> Any:
    """Declare a field that holds one of a few values."""

    def check(owner: object, field: "attrs.Attribute[Any]", value: object) -> None:
        if not (isinstance(value, str | bool | np.bool_ | None) and value in options) and not is_hidden(owner, field):
            raise field_error(owner, field.name, " or ".join(map(repr, options)), value)

    return attrs.field(default=default, validator=check)


def flag(*, default: bool) -> Any:
    """Declare a field that is true or false."""
    return choice(True, False, default=default)


def part(kind: type, *, default: Any = attrs.NOTHING, **options: Any) -> Any:
    """Declare a field that holds an instance of `kind`, or None if that is its default."""

    def check(owner: object, field: "attrs.Attribute[Any]", value: object) -> None:
        if not isinstance(value, kind) and not (value is None and default is None):
            raise field_error(owner, field.name, f"a {kind.__name__}", value)

    return attrs.field(default=default, validator=check, **options)


def parts(kind: type, *, default: Any = ()) -> Any:
    """Declare a field that holds a sequence of instances of `kind`, which is stored as a tuple."""

    def frozen(values: Any) -> Any:
        return tuple(values) if isinstance(values, list | Iterator) else values

    def check(owner: object, field: "attrs.Attribute[Any]", values: object) -> None:
        if not isinstance(values, tuple) or not all(isinstance(value, kind) for value in values):
            raise field_error(owner, field.name, f"a list of {kind.__name__}s", values)

    return attrs.field(default=default, converter=frozen, validator=check)
