"""What a contract may declare about its value, for `framework.testing` to check.

Yield these from `Contract.claims`. Fields are named as for `solve`: `"contract.term"`, `"market.correlation"`.
"""

from typing import Any

import attrs

__all__ = ["Claim", "ConvexIn", "DominatedBy", "FallsWith", "HomogeneousIn", "NeverNegative", "RisesWith", "Worth"]


class Claim:
    """The base of all claims."""

    __slots__ = ()


@attrs.frozen
class NeverNegative(Claim):
    """No payment is ever negative."""


@attrs.frozen
class RisesWith(Claim):
    """The value never falls as the field rises."""

    field: str


@attrs.frozen
class FallsWith(Claim):
    """The value never rises as the field rises."""

    field: str


@attrs.frozen
class ConvexIn(Claim):
    """The value is convex in the field."""

    field: str


@attrs.frozen(init=False)
class HomogeneousIn(Claim):
    """Doubling all these fields together doubles the value."""

    fields: tuple[str, ...]

    def __init__(self, *fields: str) -> None:
        object.__setattr__(self, "fields", fields)


@attrs.frozen
class DominatedBy(Claim):
    """The other contract is worth at least as much."""

    other: Any


@attrs.frozen
class Worth(Claim):
    """All the payments together are worth an amount today, as those of a fund are worth its assets."""

    amount: float
