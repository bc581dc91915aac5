"""Control variates from the algebra.

A plain term is its own control. An option's is its sum, counted wherever the directions of `BoundsPricer` say that
it would be exercised. The edge of that region is blurred by as much as is left unknown, so that what remains is no
rare event and has an honest standard error. Controls have exact means and enter with a coefficient of 1, so the
estimate stays unbiased.
"""

import math

import attrs
import numpy as np
from scipy.special import ndtr

from framework._algebra.conditioning import direction, even_edges, leading, masses, strike_weights
from framework._algebra.kernel import exercise_region, shares
from framework._algebra.options import padded
from framework._algebra.trace import Trace, trace
from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._simulation.draws import Grid

_MOST_LOADINGS = 2**19
_CELLS = (24, 8)
_BLUR = 2.0


class _Exercise:
    """Where one option is exercised: a region along its first direction, for each cell of the next two."""

    def __init__(self, weights: Array, loadings: Array, rebased: Array, mix: Array, along: Array) -> None:
        slopes, emphasis = rebased @ along, np.abs(mix) / (np.abs(mix).sum() + 1e-300)
        rest = rebased - slopes[:, None] * along
        across = leading(rest, emphasis, len(_CELLS))
        self._directions = np.vstack([along, across.T])
        self._edges = [even_edges(count) for count in _CELLS[: across.shape[1]]]
        # Cells are centred where the paths carry the option's value, which its numeraire tells.
        self._centres = across.T @ (loadings[0] - rebased[0])
        cells = weights[None]
        for edges, means in zip(self._edges, (rest @ across).T, strict=True):
            cells = (cells[:, None] * masses(edges, means).T).reshape(-1, len(weights))
        own = np.broadcast_to(loadings @ along, cells.shape)
        self._region = exercise_region(cells, own)
        left = rest - 0.93 * (rest @ across) @ across.T  # Cells pin those directions down, but not wholly.
        spread = math.sqrt(abs(mix @ (left @ rest.T) ** 2 @ mix) / 2)
        self._blur = float(np.clip(_BLUR * spread / (abs(mix @ slopes) + 1e-100), 1e-100, 1))
        width = math.hypot(1, self._blur)
        self.mean = (cells * shares(self._region._replace(roots=self._region.roots / width), own / width)).sum()

    def __call__(self, normals: Array) -> Array:
        first, *others = self._directions @ normals
        cell = np.zeros(len(first), dtype=np.intp)
        for edges, centre, z in zip(self._edges, self._centres, others, strict=True):
            cell = cell * (len(edges) - 1) + edges[1:-1].searchsorted(z - centre)
        roots, jumps, last = (each[cell] for each in self._region)
        return np.asarray(last + (jumps * ndtr((roots - first[:, None]) / self._blur)).sum(axis=1))


@attrs.frozen(kw_only=True, eq=False)
class Control:
    """Terms `exp(loadings @ normals)`, summed by `weights` into one row for each label and for each option."""

    loadings: Array
    weights: Array
    exercises: list[_Exercise]
    holdings: Array
    means: dict[str, float]

    def values(self, normals: Array) -> dict[str, Array]:
        """Return the control on each path, by label."""
        normals, count = normals.reshape(-1, normals.shape[-1]), len(self.means)
        terms = self.loadings @ normals
        sums = self.weights @ np.exp(terms, out=terms)
        for row, exercise in zip(sums[count:], self.exercises, strict=True):
            row *= exercise(normals)
        return dict(zip(self.means, sums[:count] + self.holdings @ sums[count:], strict=True))


def control_for(contract: Contract, basis: Basis, grid: Grid) -> Control | None:
    """Return a control for as much of a contract as costs a few times its paths, or None if it has none."""
    width = (len(grid.dates) - 1) * grid.drivers
    try:
        if not width or len(grid.dates) * width > 8 * _MOST_LOADINGS:
            return None
        return _control(
            trace(contract, basis), grid, min(4 * grid.widest + 4 * len(grid.dates), _MOST_LOADINGS // width)
        )
    except Unsupported:
        return None


def _control(traced: Trace, grid: Grid, budget: int) -> Control | None:
    law, rows = traced.tape.law(grid.dates), len(traced.row_labels)
    linear, (signs, spreads) = traced.linear, traced.options()
    linear_values, spread_values = law.expectations(linear), law.expectations(spreads)
    linear_rows = traced.linear_rows[linear.owners]
    every_row = np.append(linear_rows, traced.option_rows[spreads.owners])
    # Whole payments are chosen, because the noise of a payment's terms partly cancels.
    cost = np.bincount(every_row, minlength=rows)
    worth = np.bincount(every_row, np.abs(np.append(linear_values, spread_values)), rows) / np.maximum(cost, 1)
    cost[traced.product_rows] = budget + 1
    order = np.argsort(-worth * (cost <= budget), kind="stable")
    chosen = np.zeros(rows, dtype=bool)
    chosen[order[np.cumsum(cost[order]) <= budget]] = True
    if not cost[chosen].sum():
        return None
    by_label = np.eye(len(traced.labels))[:, traced.row_labels]
    kept, places = chosen[linear_rows], np.flatnonzero(chosen[traced.option_rows])
    plain = by_label[:, linear_rows[kept]] * linear_values[kept]
    holdings = by_label[:, traced.option_rows[places]] * signs[places]
    options = padded(spreads, spread_values, law, places)
    rebased = options.rebased()
    mixes = strike_weights(rebased)
    exercises = [
        _Exercise(weights[used], loadings[used], relative[used], mix[used], along)
        for weights, loadings, relative, mix, along in zip(
            options.weights, options.loadings, rebased.loadings, mixes, direction(rebased, mixes), strict=True
        )
        for used in [(weights != 0) | (np.arange(len(weights)) == 0)]
    ]
    means = plain.sum(axis=1) + holdings @ np.array([each.mean for each in exercises])
    owners, used = np.nonzero(options.weights)
    loadings = np.vstack([law.loadings(linear.atoms[kept], linear.powers[kept]), options.loadings[owners, used]])
    weights = np.zeros((len(plain) + len(places), len(loadings)))
    weights[: len(plain), : plain.shape[1]] = plain
    weights[len(plain) + owners, plain.shape[1] + np.arange(len(owners))] = options.weights[owners, used]
    return Control(
        loadings=loadings,
        weights=weights * np.exp(-(loadings**2).sum(axis=1) / 2),
        exercises=exercises,
        holdings=holdings,
        means=dict(zip(traced.labels, means.tolist(), strict=True)),
    )
