"""Control variates from the algebra.

A plain term is its own control. An option's is its sum, counted wherever the direction of `BoundsPricer` says
that it would be exercised. The edge of that region is blurred by as much as is left unknown, since Sobol points
suffer from a jump. Controls have exact means and enter with a coefficient of 1, so the estimate stays unbiased.
"""

import attrs
import numpy as np
from scipy.special import ndtr

from framework._algebra.conditioning import direction, strike_weights
from framework._algebra.kernel import Region, exercise_region, shares
from framework._algebra.options import Options, padded
from framework._algebra.trace import Trace, trace
from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._simulation.draws import Grid

_MOST_LOADINGS = 2**19


@attrs.frozen(kw_only=True, eq=False)
class Control:
    """Terms `exp(loadings @ normals)`, summed by `weights` into one row for each label and for each option."""

    loadings: Array
    weights: Array
    directions: Array
    region: Region
    blurs: Array
    holdings: Array
    means: dict[str, float]

    def values(self, normals: Array) -> dict[str, Array]:
        """Return the control on each path, by label."""
        normals = normals.reshape(-1, normals.shape[-1])
        terms = self.loadings @ normals
        sums = self.weights @ np.exp(terms, out=terms)
        below = ndtr((self.region.roots[:, :, None] - (self.directions @ normals)[:, None]) / self.blurs[:, :, None])
        exercised = self.region.last[:, None] + (self.region.jumps[:, :, None] * below).sum(axis=1)
        count = len(self.means)
        totals = sums[:count] + self.holdings @ (sums[count:] * exercised)
        return dict(zip(self.means, totals, strict=True))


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
    signs = np.sign(traced.multipliers.weights)
    linear, spreads = traced.linear, traced.spreads.times(traced.multipliers.scaled(signs))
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
    directions = direction(rebased, mixes)
    slopes = options.slopes(directions)
    region = exercise_region(options.weights, slopes)
    blurs = _blurs(rebased, mixes, directions)
    widths = np.hypot(1, blurs)
    covered = shares(region._replace(roots=region.roots / widths), slopes / widths)
    means = plain.sum(axis=1) + holdings @ (options.weights * covered).sum(axis=1)
    owners, used = np.nonzero(options.weights)
    loadings = np.vstack([law.loadings(linear.atoms[kept], linear.powers[kept]), options.loadings[owners, used]])
    weights = np.zeros((len(plain) + len(places), len(loadings)))
    weights[: len(plain), : plain.shape[1]] = plain
    weights[len(plain) + owners, plain.shape[1] + np.arange(len(owners))] = options.weights[owners, used]
    return Control(
        loadings=loadings,
        weights=weights * np.exp(-(loadings**2).sum(axis=1) / 2),
        directions=directions,
        region=region,
        holdings=holdings,
        blurs=blurs,
        means=dict(zip(traced.labels, means.tolist(), strict=True)),
    )


def _blurs(options: Options, mixes: Array, directions: Array) -> Array:
    """Return three times the standard deviation of each strike's place along its direction, roughly."""
    slopes = options.slopes(directions)
    rest = options.loadings - slopes[:, :, None] * directions[:, None]
    variances = [mix @ (each @ each.T) ** 2 @ mix / 2 for mix, each in zip(mixes, rest, strict=True)]
    steepness = np.abs((mixes * slopes).sum(axis=1)) + 1e-100
    return np.asarray(np.clip(3 * np.sqrt(np.abs(variances)) / steepness, 1e-100, 1)[:, None])
