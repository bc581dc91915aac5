"""Reaching a number inside a contract or a basis by its name, such as "market.curve.rate"."""

import difflib
import math
import re
from collections.abc import Iterator
from typing import Any

import attrs

from framework._core.parameter import limits_of, shape_of
from framework._payoff.basis import Basis
from framework._payoff.contract import DECORATOR, Contract

Step = str | int


@attrs.frozen(kw_only=True)
class Field:
    """A numeric field with its present value and its ranges."""

    name: str
    steps: tuple[Step, ...]
    value: float
    legal: tuple[float, float]
    typical: tuple[float, float] | None
    whole: bool

    def set(self, contract: Contract, basis: Basis, value: float) -> tuple[Contract, Basis]:
        """Return the contract and the basis with this field changed, and validated again."""
        if self.steps[0] == "contract":
            return _replaced(contract, self.steps[1:], value), basis
        return contract, _replaced(basis, self.steps, value)

    @property
    def scale(self) -> float:
        """A size by which to judge a change."""
        width = self.typical[1] - self.typical[0] if self.typical else 0
        return max(abs(self.value), width / 10) or 1.0


def _replaced(owner: Any, steps: tuple[Step, ...], value: float) -> Any:
    if not steps:
        return value
    step, rest = steps[0], steps[1:]
    if isinstance(step, int):
        return (*owner[:step], _replaced(owner[step], rest, value), *owner[step + 1 :])
    alias = attrs.fields_dict(type(owner))[step].alias or step
    return attrs.evolve(owner, **{alias: _replaced(getattr(owner, step), rest, value)})


def names_in(owner: Any, prefix: str, *, most_items: int = 8) -> Iterator[str]:
    """Yield the names of the numbers inside an object, leaving out long sequences."""
    if isinstance(owner, float | int) and not isinstance(owner, bool):
        yield prefix
    elif isinstance(owner, tuple) and len(owner) <= most_items:
        for index, item in enumerate(owner):
            yield from names_in(item, f"{prefix}[{index}]")
    elif attrs.has(type(owner)):
        for field in attrs.fields(type(owner)):
            yield from names_in(getattr(owner, field.name), f"{prefix}.{field.name}")


def find_field(contract: Contract | None, basis: Basis, name: str) -> Field:
    """Return the field of a name, or raise an error that offers the names there are."""
    roots = {"contract": contract, "market": basis.market, "mortality": basis.mortality}
    steps = tuple(int(step) if str(step).isdigit() else step for step in re.findall(r"[^.\[\]]+", name))
    value: Any = roots.get(str(steps[0])) if steps else None
    owner = field = None
    for step in steps[1:]:
        if isinstance(step, int):
            value = value[step] if isinstance(value, tuple) and step < len(value) else None
        else:
            owner, field = value, attrs.fields_dict(type(value)).get(step) if attrs.has(type(value)) else None
            value = None if field is None else getattr(value, step)
    if field is None or isinstance(value, bool) or not isinstance(value, float | int):
        known = [each for root, item in roots.items() for each in names_in(item, root)]
        close = [each for each in known if name in each] or difflib.get_close_matches(name, known, 3, 0.75)
        advice = f"Did you mean {' or '.join(map(repr, close))}?" if close else f"The fields are {', '.join(known)}"
        if contract is not None and not attrs.has(type(contract)):
            advice = f"{type(contract).__name__} has fields only with {DECORATOR}"
        raise ValueError(f"field must name a number in the contract, market or mortality, got {name!r}. {advice}")
    limits = limits_of(field)
    others = attrs.asdict(owner, recurse=False)  # type: ignore[arg-type]
    low, high = limits.legal(others) if limits else (-math.inf, math.inf)
    for other in attrs.fields(type(owner)):  # type: ignore[arg-type]
        rules, limit = getattr(limits_of(other), "rules", ()), others[other.name]
        for rule, _ in (each for each in rules if each[1] == field.name and isinstance(limit, float | int)):
            margin = 1e-9 * max(abs(limit), 1) * (rule in ("above", "below"))
            low, high = (
                (low, min(high, limit - margin)) if rule in ("at_least", "above") else (max(low, limit + margin), high)
            )
    return Field(
        name=name,
        steps=steps,
        value=value,
        legal=(low, high),
        typical=limits.typical if limits else None,
        whole=shape_of(field).whole,
    )
