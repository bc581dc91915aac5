"""Control variates from the algebra.

A control is an amount that moves with the payoff and whose mean is known exactly, so that only their difference is
simulated. It enters with a coefficient of 1, so the estimate stays unbiased.

A payment with no option in it is its own control. For an option max(X, 0), the control is X on the paths where it is
likely to be exercised, as judged from the three mixes of normals that `BoundsPricer` conditions on. The edge of that
region is blurred by as much as those three leave unknown, so that the difference is no rare event and has an honest
standard error.
"""

import math

import attrs
import numpy as np
from scipy.special import ndtr

from framework._algebra.conditioning import direction, even_edges, leading, masses, strike_weights
from framework._algebra.kernel import Region, exercise_region
from framework._algebra.law import Law
from framework._algebra.options import Options, padded
from framework._algebra.tape import Budget
from framework._algebra.terms import Terms
from framework._algebra.trace import Trace, trace
from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._sampling.draws import Grid

_MOST_LOADINGS = 2**19
_CELLS = (32, 24)  # Along the second and third directions.
_SPREAD = 1.25  # The strike moves with the square of those, so their tails need more cells than for their variance.
_PINNED = 0.93  # Roughly the share of the variance along those that is settled by knowing the cell.
_BLUR = 2.0  # In standard deviations of what is left unknown. Less gives a smaller error, but less honestly stated.
_BLURRED = 0.02  # A blur beside which the error of a rough search for the strikes does not matter.


class _Exercise:
    """Where one option is exercised: a region along its first direction, for each cell of the next two.

    Attributes:
        mean: The exact mean of the option's sum times the result of a call.
    """

    def __init__(self, weights: Array, loadings: Array, rebased: Array, mix: Array, along: Array) -> None:
        slopes = rebased @ along
        rest = rebased - slopes[:, None] * along
        across = leading(rest, np.abs(mix) / (np.abs(mix).sum() + 1e-300), len(_CELLS))
        self._directions = np.vstack([along, across.T])
        self._edges = [_SPREAD * even_edges(count) for count in _CELLS[: across.shape[1]]]
        # Cells are centred where the paths carry the option's value, which its numeraire tells.
        self._centres = across.T @ (loadings[0] - rebased[0])
        by_cell = weights[None]
        for edges, means in zip(self._edges, (rest @ across).T, strict=True):
            by_cell = (by_cell[:, None] * masses(edges, means).T.copy()).reshape(-1, len(weights))
        own_slopes = loadings @ along
        self._blur = _blur(mix, slopes, rest, across)
        if self._blur > _BLURRED:
            self._region = _rough_region(by_cell, own_slopes, self._blur / 8)
        else:
            self._region = exercise_region(by_cell, np.broadcast_to(own_slopes, by_cell.shape))
        self.mean = _blurred_mean(by_cell, own_slopes, self._region, self._blur)

    def __call__(self, normals: Array) -> Array:
        """Return how far each path counts as exercised, from 0 to 1."""
        first, *others = self._directions @ normals
        cell = np.zeros(len(first), dtype=np.intp)
        for edges, centre, z in zip(self._edges, self._centres, others, strict=True):
            cell = cell * (len(edges) - 1) + edges[1:-1].searchsorted(z - centre)
        roots, jumps, last = (each[cell] for each in self._region)
        return np.asarray(last + (jumps * ndtr((roots - first[:, None]) / self._blur)).sum(axis=1))


def _rough_region(weights: Array, slopes: Array, step: float) -> Region:
    """Return where each of many sums, alike in slopes and signs, is positive, to a step. Any region leaves no bias."""
    z = np.linspace(slopes.min() - 7, slopes.max() + 7, 32)
    densities = np.exp(-((z - slopes[:, None]) ** 2) / 2)
    is_gain = weights.sum(axis=0) > 0
    gains, losses = (np.abs(weights[:, side] @ densities[side]) + 1e-300 for side in (is_gain, ~is_gain))
    positive = gains > losses
    sums, points = np.nonzero(positive[:, 1:] != positive[:, :-1])
    # The log of gains over losses is nearly straight between the points.
    before, after = (np.log(gains[sums, each]) - np.log(losses[sums, each]) for each in (points, points + 1))
    turns = np.arange(len(sums)) - sums.searchsorted(sums)
    roots, jumps = np.zeros((2, len(weights), turns.max(initial=0) + 1))
    roots[sums, turns] = z[points] + (z[1] - z[0]) * np.abs(before) / (np.abs(before - after) + 1e-300)
    jumps[sums, turns] = np.where(positive[sums, points], 1, -1)
    return Region(np.round(roots / step) * step, jumps, positive[:, -1])


def _blurred_mean(weights: Array, slopes: Array, region: Region, blur: float) -> float:
    """Return the total value of sums with the same slopes, each counted on its region with blurred edges."""
    levels, places = np.unique(region.roots, return_inverse=True)
    below = ndtr((levels[:, None] - slopes) / math.hypot(1, blur))[places.reshape(region.roots.shape)]
    return float((region.last @ weights).sum() + np.vdot(region.jumps, np.vecdot(below, weights[:, None])))


def _blur(mix: Array, slopes: Array, rest: Array, across: Array) -> float:
    """Return how unsure the strike is along the first direction, given the cell.

    The directions take out what is linear in the other normals, so the second order is what remains.
    """
    unsettled = rest - _PINNED * (rest @ across) @ across.T
    deviation = math.sqrt(abs(mix @ (unsettled @ rest.T) ** 2 @ mix) / 2)
    return float(np.clip(_BLUR * deviation / (abs(mix @ slopes) + 1e-100), 1e-100, 1))


def _exercises(options: Options) -> list[_Exercise]:
    rebased = options.rebased()
    mixes = strike_weights(rebased, steps=1)
    exercises = []
    for each, along in enumerate(direction(rebased, mixes)):
        used = options.weights[each] != 0
        used[0] = True
        loadings, relative = options.loadings[each, used], rebased.loadings[each, used]
        exercises.append(_Exercise(options.weights[each, used], loadings, relative, mixes[each, used], along))
    return exercises


@attrs.frozen(kw_only=True, eq=False)
class Control:
    """A control for each label of a contract.

    Attributes:
        loadings: A row for each term `exp(loadings @ normals)`.
        weights: Sum the terms into a row for each label's plain part, and then one for each option.
        exercises: Where each option is exercised.
        holdings: As (labels, options), 1 where an option is held and -1 where it is written.
        means: The exact mean of the control, by label.
    """

    loadings: Array
    weights: Array
    exercises: list[_Exercise]
    holdings: Array
    means: dict[str, float]

    def values(self, normals: Array) -> dict[str, Array]:
        """Return the control on each path, by label."""
        normals = normals.reshape(-1, normals.shape[-1])
        terms = self.loadings @ normals
        plain, options = np.split(self.weights @ np.exp(terms, out=terms), [len(self.means)])
        for spread, exercise in zip(options, self.exercises, strict=True):
            spread *= exercise(normals)
        return dict(zip(self.means, plain + self.holdings @ options, strict=True))


def control_for(contract: Contract, basis: Basis, grid: Grid) -> Control | None:
    """Return a control for as much of a contract as costs a few times its paths, or None if it has none."""
    normals = (len(grid.dates) - 1) * grid.drivers
    if not normals or len(grid.dates) * normals > 8 * _MOST_LOADINGS:
        return None
    terms = 4 * (grid.widest + len(grid.dates))
    # A control would hold too little of a much larger payoff, or of an account with an option on every date.
    budget = Budget(terms=max(16 * terms, 2**14), nested_maxima=False)
    try:
        traced = trace(contract, basis, budget)
        return _control(traced, traced.tape.law(grid.dates), min(terms, _MOST_LOADINGS // normals))
    except Unsupported:
        return None


def _chosen_payments(traced: Trace, plain: Terms, spreads: Terms, most_terms: int) -> Array:
    """Mark the payments with the most value for each term, up to `most_terms` in all.

    Whole payments are chosen, because the noise of a payment's terms partly cancels.
    """
    payments = np.append(plain.owners, traced.pieces.owners[spreads.owners])
    costs = np.bincount(payments, minlength=plain.size)
    sizes = np.bincount(payments, np.abs(np.append(plain.weights, spreads.weights)), plain.size)
    costs[traced.products.counts > 0] = most_terms + 1
    order = np.argsort(-sizes / np.maximum(costs, 1) * (costs <= most_terms), kind="stable")
    chosen = np.zeros(plain.size, dtype=bool)
    chosen[order[np.cumsum(costs[order]) <= most_terms]] = True
    return chosen & (costs > 0)


def _control(traced: Trace, law: Law, most_terms: int) -> Control | None:
    pieces = traced.pieces
    plain, spreads = law.valued(pieces.plain), law.valued(pieces.scaled_spreads())
    chosen = _chosen_payments(traced, plain, spreads, most_terms)
    if not chosen.any():
        return None
    plain, places = plain.only(chosen[plain.owners]), np.flatnonzero(chosen[pieces.owners])
    options = padded(spreads, law, places)
    exercises = _exercises(options)
    labels = len(traced.labels)
    by_label = np.eye(labels)[:, traced.label_of_payment]
    plain_by_label = by_label[:, plain.owners] * plain.weights
    holdings = by_label[:, pieces.owners[places]] * pieces.signs[places]
    means = plain_by_label.sum(axis=1) + holdings @ np.array([each.mean for each in exercises])

    option, term = np.nonzero(options.weights)
    loadings = np.vstack([law.loadings(plain.atoms, plain.powers), options.loadings[option, term]])
    values = np.zeros((labels + len(places), len(loadings)))
    values[:labels, : len(plain.weights)] = plain_by_label
    values[labels + option, len(plain.weights) + np.arange(len(option))] = options.weights[option, term]
    return Control(
        loadings=loadings,
        weights=values * np.exp(-(loadings**2).sum(axis=1) / 2),
        exercises=exercises,
        holdings=holdings,
        means=dict(zip(traced.labels, means.tolist(), strict=True)),
    )
