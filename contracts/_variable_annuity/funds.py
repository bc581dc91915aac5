"""What the account of a variable annuity is invested in."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from framework import parameter
from framework.building import field_error

# An empty account keeps a trace of each holding, so that a top-up goes back into the funds in their proportions.
_TRACE = 1e-100
_MORE_THAN_A_TRACE = 1e-90


def _as_mix(mix: Any) -> Any:
    if isinstance(mix, str):
        return {mix: 1.0}
    return dict(mix) if isinstance(mix, Mapping) else mix


@attrs.frozen(kw_only=True)
class Fund:
    """A fund that a policy can hold: one of the market's funds, or a mix of them, less a charge.

    Attributes:
        mix: The name of a fund in the market, or the share in each by name, restored at the end of each period.
        charge: The yearly rate at which the manager takes a charge, continuously. It pays for no guarantee.
    """

    mix: Mapping[str, float] = attrs.field(converter=_as_mix, hash=False)
    charge: float = parameter(at_least=0, at_most=1, typical=(0, 0.01), default=0.0)

    def __attrs_post_init__(self) -> None:
        named = isinstance(self.mix, dict) and all(
            isinstance(name, str) and isinstance(share, int | float) and share >= 0 for name, share in self.mix.items()
        )
        if not named or not math.isclose(sum(self.mix.values()), 1, abs_tol=1e-9):
            raise field_error(self, "mix", "a fund's name, or shares by name that add up to 1", self.mix)


def grown(
    funds: Sequence[Fund], holdings: Sequence[Any], growth: Callable[[str | None], Any], years: float
) -> list[Any]:
    """Return some holdings after a span in which no mix is restored, given the growth of each of the market's funds."""
    if not funds:
        return [holdings[0] * growth(None)]
    growths = {name: growth(name) for name in dict.fromkeys(name for fund in funds for name in _held(fund))}

    def after_its_charge(fund: Fund) -> Any:
        retained = np.exp(-fund.charge * years)
        return _total([growths[name] * (share * retained) for name, share in _held(fund).items()])

    if len(funds) > 1:
        holdings = [holdings[0] + _TRACE**2, *holdings[1:]]
    return [holding * after_its_charge(fund) for holding, fund in zip(holdings, funds, strict=True)]


def account_of(holdings: Sequence[Any]) -> Any:
    """Return the sum of some holdings, less any trace."""
    return holdings[0] if len(holdings) == 1 else np.maximum(_total(holdings) - _MORE_THAN_A_TRACE, 0)


def shared_out(account: Any, holdings: Sequence[Any]) -> list[Any]:
    """Return an account in the proportions of some holdings. Money is never switched between funds."""
    if len(holdings) == 1:
        return [account]
    scale = (account + _TRACE) / _total(holdings)
    return [holding * scale for holding in holdings]


def paid_into(holdings: Sequence[Any], premium: Any) -> Sequence[Any]:
    """Return some holdings after a premium has bought more of each. One that is empty today buys them equally."""
    if isinstance(premium, float) and not premium:
        return holdings
    if len(holdings) == 1:
        return [holdings[0] + premium]
    return shared_out(_total(holdings) + premium, [holding + _TRACE**2 for holding in holdings])


def _held(fund: Fund) -> dict[str, float]:
    return {name: share for name, share in fund.mix.items() if share}


def _total(amounts: Sequence[Any]) -> Any:
    """Return their sum. The two halves are added up apart, so that a processor can work on both at once."""
    half = len(amounts) // 2
    return _total(amounts[:half]) + _total(amounts[half:]) if half else amounts[0]
