"""Reaching a number inside a contract or a basis by its name, such as "market.curve.rate"."""

import difflib
import enum
import itertools
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from framework._core.parameter import limits_of, shape_of
from framework._market.later import Later
from framework._payoff.assumption import Assumption, with_each_value
from framework._payoff.basis import Basis, assumptions_of
from framework._payoff.contract import DECORATOR, Contract

_ASSUMPTIONS = "assumptions"
_MOST_ITEMS = 8  # A longer sequence is a table, whose items are not listed one by one.
_RATES = re.compile(r"(^|_)(rates?|fee|charge|spread|yield|return|growth|escalation|inflation|volatility|penalty)$")


class _Part(NamedTuple):
    """Something inside an object: a field of an attrs class, an item of a tuple, or a value of a mapping."""

    key: Any
    suffix: str
    value: Any


class _WholeTable(enum.Enum):
    """Ways to move all the values of a table at once."""

    SHIFT = "", 0.0, np.add
    FACTOR = ".factor", 1.0, np.multiply


def _parts_of(owner: Any) -> Iterator[_Part]:
    if isinstance(owner, Assumption):
        yield from (_Part(way, *way.value[:2]) for way in _WholeTable)
        for keys, (key, value) in zip(owner._rows, owner.values.items(), strict=True):
            yield _Part(key, "".join(f"[{each:.10g}]" if type(each) is float else f"[{each}]" for each in keys), value)
    elif isinstance(owner, Later):  # Its numbers keep the names that they have today.
        yield _Part("market", "", owner.market)
    elif attrs.has(type(owner)):
        for field in attrs.fields(type(owner)):
            yield _Part(field.name, f".{field.name}", getattr(owner, field.name))
    elif isinstance(owner, tuple):
        for index, item in enumerate(owner):
            yield _Part(index, f"[{index}]", item)
    elif isinstance(owner, Mapping):
        for key, value in owner.items():
            words = key if isinstance(key, tuple) else (key,)
            yield _Part(key, "".join(f".{word}" for word in words), value)


def _is_number(value: object) -> bool:
    return isinstance(value, float | int) and not isinstance(value, bool)


def _is_table(value: object) -> bool:
    return isinstance(value, tuple) and len(value) > _MOST_ITEMS


def _replaced(owner: Any, keys: tuple[Any, ...], value: float) -> Any:
    """Return a copy of an object in which the number at the end of some keys is changed."""
    if not keys:
        return value
    key, rest = keys[0], keys[1:]
    if isinstance(key, _WholeTable):
        return with_each_value(owner, lambda values: key.value[2](values, value))
    if isinstance(owner, Assumption):
        return attrs.evolve(owner, values={**owner.values, key: value})
    if attrs.has(type(owner)):
        alias = attrs.fields_dict(type(owner))[key].alias or key
        return attrs.evolve(owner, **{alias: _replaced(getattr(owner, key), rest, value)})
    changed = _replaced(owner[key], rest, value)
    if isinstance(owner, tuple):
        return (*owner[:key], changed, *owner[key + 1 :])
    return {**owner, key: changed}


@attrs.frozen(kw_only=True)
class Field:
    """A numeric field with its present value and its ranges."""

    name: str
    keys: tuple[Any, ...]
    value: float
    legal: tuple[float, float]
    typical: tuple[float, float] | None
    whole: bool

    @property
    def is_a_term(self) -> bool:
        """Whether it is in the contract, or else in the basis."""
        return bool(self.keys[0] == "contract")

    def set(self, contract: Contract, basis: Basis, value: float) -> tuple[Contract, Basis]:
        """Return the contract and the basis with this field changed, and validated again."""
        if self.is_a_term:
            return self.set_in_contract(contract, value), basis
        return contract, self.set_in(basis, value)

    def set_in_contract(self, contract: Contract, value: float) -> Contract:
        """Return the contract with this field of it changed."""
        changed: Contract = _replaced(contract, self.keys[1:], value)
        return changed

    def set_in(self, basis: Basis, value: float) -> Basis:
        """Return the basis with this field of it changed."""
        changed: Basis = _replaced(basis, self.keys, value)
        return changed

    @property
    def label(self) -> str:
        """The last word of the name, such as "fee"."""
        if self.keys[0] == _ASSUMPTIONS:
            return " ".join(_words(self.name)[1:])
        return next(key for key in reversed(self.keys) if isinstance(key, str))

    def is_rate(self, value: float) -> bool:
        """Say whether a value reads best in percent, as that of a fee does unless the fee is an amount of money."""
        return _RATES.search(self.label) is not None and max(abs(value), self.typical_width) < 1

    @property
    def typical_width(self) -> float:
        """The width of the typical range, or 0 if there is none."""
        return self.typical[1] - self.typical[0] if self.typical else 0.0

    @property
    def scale(self) -> float:
        """A size by which to judge a change."""
        return max(abs(self.value), self.typical_width / 10) or 1.0


def names_in(owner: Any, prefix: str) -> Iterator[str]:
    """Yield the names of the numbers inside an object, leaving out long sequences."""
    if _is_number(owner):
        yield prefix
    elif not _is_table(owner):
        for part in itertools.islice(_parts_of(owner), _MOST_ITEMS if isinstance(owner, Assumption) else None):
            yield from names_in(part.value, prefix + part.suffix)


def find_field(contract: Contract | None, basis: Basis, name: str) -> Field:
    """Return the field of a name, or raise an error that offers the names there are."""
    roots: dict[str, Any] = {"contract": contract, "market": basis.market, "mortality": basis.mortality}
    roots |= {"lives": basis.lives, _ASSUMPTIONS: assumptions_of(basis)}
    route = _route(roots, _words(name))
    if route and route[0][1].key == _ASSUMPTIONS:
        return _assumed_field(name, route)
    declared = [(owner, part.key) for owner, part in route if attrs.has(type(owner))]
    if not declared:
        raise _no_such_field(name, roots)
    owner, key = declared[-1]
    field = attrs.fields_dict(type(owner))[key]
    limits = limits_of(field)
    return Field(
        name=name,
        keys=tuple(part.key for _, part in route),
        value=route[-1][1].value,
        legal=_legal_range(owner, field),
        typical=limits.typical if limits else None,
        whole=shape_of(field).whole,
    )


def _assumed_field(name: str, route: list[tuple[Any, _Part]]) -> Field:
    """An assumption declares no ranges. A shift in a table is judged by the size of its values."""
    table, (key, _, value) = route[-1]
    size = max(abs(each or 0) for each in table.values.values()) if key is _WholeTable.SHIFT else 0
    typical = (-size / 10, size / 10) if size else None if value else (-0.01, 0.01)
    keys = tuple(part.key for _, part in route)
    return Field(name=name, keys=keys, value=value, legal=(-math.inf, math.inf), typical=typical, whole=False)


def _words(name: str) -> list[str]:
    return re.findall(r"[^.\[\]]+", name)


def _route(owner: Any, words: list[str]) -> list[tuple[Any, _Part]]:
    """Return each owner and its part on the way to the number that some words name, or nothing if they name none."""
    for part in _parts_of(owner):
        own = _words(part.suffix)
        if own == words and _is_number(part.value):
            return [(owner, part)]
        if own == words[: len(own)] and (onward := _route(part.value, words[len(own) :])):
            return [(owner, part), *onward]
    return []


def _no_such_field(name: str, roots: Mapping[str, Any]) -> ValueError:
    known = [each for root, owner in roots.items() for each in names_in(owner, root)]
    close = [each for each in known if name in each] or difflib.get_close_matches(name, known, 3, 0.75)
    contract = roots["contract"]
    if contract is not None and not attrs.has(type(contract)):
        advice = f"{type(contract).__name__} has fields only with {DECORATOR}"
    elif close:
        advice = f"Did you mean {' or '.join(map(repr, close))}?"
    else:
        advice = f"The fields are {', '.join(known)}"
    return ValueError(f"field must name a number in the contract or the basis, got {name!r}. {advice}")


def _legal_range(owner: Any, field: "attrs.Attribute[Any]") -> tuple[float, float]:
    """Return the range that a field's own rules allow, narrowed by the rules of other fields that name it."""
    values = attrs.asdict(owner, recurse=False)
    limits = limits_of(field)
    low, high = limits.legal(values) if limits else (-math.inf, math.inf)
    for other in attrs.fields(type(owner)):
        value = values[other.name]
        for rule, limit in getattr(limits_of(other), "rules", ()):
            if limit != field.name or not _is_number(value):
                continue
            margin = 1e-9 * max(abs(value), 1) if rule in ("above", "below") else 0.0
            if rule in ("at_least", "above"):
                high = min(high, value - margin)
            else:
                low = max(low, value + margin)
    return low, high


class Volatility(NamedTuple):
    """A volatility of a market: one number, or all those of a long sequence. It may be given as a variance."""

    name: str
    fields: list[Field]
    is_variance: bool


def volatilities_of(basis: Basis) -> list[Volatility]:
    """Return the market's fields that have "volatility" in their name or end in the word "variance"."""

    def inside(owner: Any, name: str, *, is_volatility: bool, is_variance: bool) -> Iterator[Volatility]:
        if _is_number(owner) or _is_table(owner):
            if is_volatility or is_variance:
                names = [name] if _is_number(owner) else _names_of_items(owner, name)
                fields = [find_field(None, basis, each) for each in names]
                if fields and not fields[0].whole:
                    yield Volatility(name, fields, is_variance)
            return
        for part in _parts_of(owner):
            label = part.key if attrs.has(type(owner)) else ""  # The name of a fund says nothing.
            if not label.endswith("times"):
                yield from inside(
                    part.value,
                    name + part.suffix,
                    is_volatility=is_volatility or "volatilit" in label,
                    is_variance=is_variance or label.split("_")[-1] == "variance",
                )

    return list(inside(basis.market, "market", is_volatility=False, is_variance=False))


def _names_of_items(items: tuple[Any, ...], prefix: str) -> list[str]:
    return [name for part in _parts_of(items) for name in names_in(part.value, prefix + part.suffix)]
