"""The annuity option's closed form for whole books: the same kernel as the payoff gets, a row for each policy."""

import operator
from collections.abc import Sequence
from typing import cast

import numpy as np

from contracts._annuities import GuaranteedAnnuityOption
from framework import Basis, GaussianMarket, Unsupported, register_formula
from framework._algebra.kernel import option_value
from framework._core.arrays import Array
from framework._market.gaussian import covariance_of
from framework.mortality._model import checked_survival, ratio

_FORM = operator.attrgetter(
    "retirement_age", "per_year", "in_advance", "guarantee_period", "escalation", "indexed", "last_age"
)
_TERMS = operator.attrgetter("fund_value", "annuity_rate", "age", "retirement_age")
_CELLS = 2**16


@register_formula(GuaranteedAnnuityOption, GaussianMarket, label="option")
def _annuity_options(options: Sequence[GuaranteedAnnuityOption], basis: Basis) -> Array:
    if basis.mortality._drivers:
        raise Unsupported("mortality is stochastic")
    alike: dict[object, list[int]] = {}
    for place, option in enumerate(options):
        form = _FORM(option)
        alike.setdefault((int(form[0]), *form[1:]), []).append(place)
    terms, values = np.array(list(map(_TERMS, options))), np.empty(len(options))
    for places in alike.values():
        earliest = options[places[int(terms[places, 3].argmin())]]
        step = max(_CELLS // len(earliest._payments(earliest.retirement_age).horizons), 1)
        for start in range(0, len(places), step):
            some = places[start : start + step]
            values[some] = _values(earliest, terms[some], basis)
    return values


def _values(form: GuaranteedAnnuityOption, terms: Array, basis: Basis) -> Array:
    """Value options that share a form of annuity, none retiring before `form` does."""
    market = cast(GaussianMarket, basis.market)
    fund_value, rate, age, retirement = terms.T[:, :, None]
    horizons, amounts, certain = form._payments(form.retirement_age)
    term = retirement - age
    dates = term + np.append(0.0, horizons)
    # The first column is the strike, as a bond that matures at once.
    means, loadings = market.log_price("real_bond" if form.indexed else "bond", term, dates)
    loadings = np.broadcast_to(loadings, (*means.shape, loadings.shape[-1]))
    drivers = np.flatnonzero(loadings.any(axis=(0, 1)))
    if len(drivers) > 1:
        raise Unsupported("bonds have several drivers")
    covariance = market.transition(np.zeros(term.shape), term)[1]
    (fund_mean, fund), (deflator_mean, deflator) = (market.log_price(name, term, term) for name in ("fund", "deflator"))
    numeraire = np.broadcast_to(fund + deflator, covariance.shape[:-1])
    exposure = loadings[..., drivers].sum(axis=-1)
    deviation = np.sqrt(covariance[..., drivers, drivers].sum(axis=-1))
    drift = (covariance[..., drivers, :].sum(axis=-2) * numeraire).sum(axis=-1)
    slopes = exposure * deviation
    alive = checked_survival(basis.mortality, age, dates)
    weights = np.exp(means + exposure * drift + slopes * slopes / 2)
    living = ratio(alive[:, 1:], alive[:, :1]) * (retirement + horizons <= form.last_age + 2e-9)
    weights[:, 1:] *= rate * amounts * np.where(certain, 1.0, living)
    weights[:, 0] = -1
    units = np.exp(fund_mean + deflator_mean + covariance_of(numeraire, covariance, numeraire) / 2)
    return np.asarray((fund_value * alive[:, :1] * units)[:, 0] * option_value(weights, slopes))
