"""Article 142(6): a share of the policies is surrendered at once."""

import warnings

import attrs
import numpy as np

from framework._books.expected_path import ExpectedPath
from framework._core.errors import NoRightToSurrender, Unsupported
from framework._core.identity import once_each
from framework._engine.policy import raise_failures
from framework._engine.sheet import ALL, weighted_sheets
from framework._payoff.basis import Basis, assumptions_of
from framework._payoff.contract import Contract, legs_of
from framework._payoff.periodic import PeriodicContract
from framework._payoff.position import duration_of
from framework._payoff.scenario import Scenario
from framework._results.valuation import Valuation
from framework._risk.revaluing import Revaluer
from framework._risk.stress import StressOnPayments

MASS_LAPSE = "mass lapse"
_USUAL_SHARE = 0.4
_SHARES = (0.0, _USUAL_SHARE, 0.7)


@attrs.frozen(kw_only=True, repr=False)
class MassLapse(StressOnPayments):
    """Pays the surrender value in place of the provision, to the policies for which that is more."""

    def __repr__(self) -> str:
        return "mass lapse of 40%, or of the basis's assumption 'mass lapse', where it raises the provision"

    def _change_in(self, book: Revaluer) -> Valuation:
        job, provisions = book.job, book._base
        for basis in job.bases[:1]:
            _warn_of_near_misses(basis)
        shares, offers = np.zeros((2, len(job.contracts)))
        failures: dict[int, Exception] = {}
        for place, (contract, today) in enumerate(zip(job.contracts, once_each(_today, job.bases), strict=True)):
            try:
                shares[place], offers[place] = _share_and_offer(contract, today)
            except (Unsupported, ValueError) as error:
                failures[place] = error
        raise_failures(failures, book.ids, "put through mass lapse")

        surrendered = job.blank_sheet()
        surrendered.enter_exact(ALL, {"surrender values": offers}, "")
        after = weighted_sheets([(1 - shares, provisions), (shares, surrendered)])
        dearer = np.flatnonzero((shares > 0) & (offers > provisions.values))
        return book._difference(after, dearer, "change in the value of the policies whose value rises")


def _warn_of_near_misses(basis: Basis) -> None:
    names = assumptions_of(basis)
    alike = [name for name in names if "mass" in name.lower() and "laps" in name.lower()]
    if alike and MASS_LAPSE not in names:
        warnings.warn(
            f"mass lapse takes its share from the assumption {MASS_LAPSE!r}, and not from {alike}", stacklevel=2
        )


def _today(basis: Basis) -> Scenario:
    return Scenario(basis, ExpectedPath(basis.market, 1))


def _share_and_offer(contract: Contract, today: Scenario) -> tuple[float, float]:
    """Return the share of a policy that lapses, and its surrender value. Where none lapses, it need have none."""
    legs = legs_of(contract)
    try:
        offers = [_surrender_value(leg, today) for _, leg in legs]
    except Unsupported:
        if _share(contract, today):
            raise
        return 0.0, 0.0
    weighted = [weight * offer for (weight, _), offer in zip(legs, offers, strict=True) if offer is not None]
    share = _share(contract, today) if weighted else 0.0
    if share and len(weighted) < len(legs):
        raise Unsupported("some of its legs can be surrendered and some cannot; make them separate policies")
    return share, sum(weighted)


def _share(contract: Contract, today: Scenario) -> float:
    if MASS_LAPSE not in assumptions_of(today.basis):
        return _USUAL_SHARE
    share = float(today.assumption(MASS_LAPSE, 0, contract).item())
    if share not in _SHARES:
        raise ValueError(
            f"the assumption {MASS_LAPSE!r} must be 0.4, or 0.7 for group pension business, or 0 where there is no "
            f"right to surrender, got {share:g}"
        )
    return share


def _surrender_value(contract: Contract, today: Scenario) -> float | None:
    """Return what surrender pays today, or None if there is no such right. One that has not begun gets nothing."""
    name = type(contract).__name__
    given: object = contract.surrender_value  # A field or a property may give today's.
    has_begun = not isinstance(contract, PeriodicContract) or duration_of(contract) >= 0
    if getattr(given, "__func__", None) is Contract.surrender_value:
        if not has_begun:
            return 0.0
        raise Unsupported(
            f"{name} has no surrender value; override surrender_value(scenario, t). If it cannot be surrendered, raise "
            f"framework.building.NoRightToSurrender there, or give it an assumption {MASS_LAPSE!r} of 0"
        )
    try:
        offer = np.asarray(given(today, 0.0) if callable(given) else given, dtype=float)
    except NoRightToSurrender:
        return None
    if offer.size != 1 or not np.isfinite(offer).all():
        raise ValueError(f"{name}.surrender_value must give one finite amount at time 0, got {offer!r}")
    return float(offer.item()) if has_begun else 0.0
