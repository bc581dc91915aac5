"""Monthly histories of returns and yields, and regressions on them."""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework import parameter
from framework.building import Array, Tabular, field_error

_LEAST_OBSERVATIONS = 24


@attrs.frozen(kw_only=True)
class History:
    """Month-end observations as decimals, oldest first, with no month missing.

    Attributes:
        stock_returns: The simple return on the stock over each month, with dividends.
        short_yields: The continuously compounded yield on a short bill.
        bond_yields: For each month, a row of continuously compounded zero-coupon yields.
        bond_tenors: The tenors of those bonds.
    """

    stock_returns: Sequence[float] = parameter(above=-1, at_most=2)
    short_yields: Sequence[float] = parameter(at_least=-1, at_most=1)
    bond_yields: Sequence[Sequence[float]] = parameter(at_least=-1, at_most=1)
    bond_tenors: Sequence[float] = parameter(above=0, default=(2.0, 10.0))

    def __attrs_post_init__(self) -> None:
        months, bonds = len(self.stock_returns), len(self.bond_tenors)
        if len(self.short_yields) != months:
            raise field_error(self, "short_yields", f"one for each of the {months} months", self.short_yields)
        if [np.shape(row) for row in self.bond_yields] != [(bonds,)] * months:
            raise field_error(
                self, "bond_yields", f"a row of {bonds} for each of the {months} months", self.bond_yields
            )

    def log_returns(self) -> Array:
        """Return a row for each month but the first: the log returns on the stock and, by (18), on each bond."""
        yields, tenors = (np.array(self.bond_yields).reshape(-1, len(self.bond_tenors)), np.array(self.bond_tenors))
        return np.column_stack(
            [np.log1p(self.stock_returns[1:]), tenors * yields[:-1] - (tenors - 1 / 12) * yields[1:]]
        )


@attrs.frozen(kw_only=True, eq=False)
class Estimates(Tabular):
    """Regression estimates, with a row for each of the `equations` and a column for each of the `regressors`."""

    equations: tuple[str, ...]
    regressors: tuple[str, ...]
    coefficients: Array
    t_statistics: Array

    def tabulate(self) -> tuple[str, dict[str, Sequence[object]]]:
        columns: dict[str, Sequence[object]] = {"equation": self.equations}
        for name, values, scores in zip(self.regressors, self.coefficients.T, self.t_statistics.T, strict=True):
            columns |= {name: values.round(6).tolist(), f"t({name})": scores.round(2).tolist()}
        return "least squares, with t-statistics", columns


def series_of(name: str, values: ArrayLike) -> Array:
    """Return a series of rates, or raise if it has a gap or is not in decimals."""
    series = np.asarray(values, dtype=float)
    if series.ndim != 1:
        raise ValueError(f"{name} must be one series, got shape {series.shape}")
    for place in np.flatnonzero(~np.isfinite(series))[:1]:
        raise ValueError(f"{name} has a gap: {name}[{place}] is {series[place]}")
    if (np.abs(series) > 1).any():
        raise ValueError(f"{name} must be decimals, as 0.04 is for 4%, got {np.abs(series).max():g}")
    return series


def regress(responses: Array, regressors: Array, names: Sequence[str]) -> tuple[Array, Array, Array]:
    """Return least-squares coefficients, the constant's first, with their t-statistics and the residuals."""
    count = len(responses)
    if count < _LEAST_OBSERVATIONS:
        raise ValueError(
            f"the history is too short: it gives {count} observations, and a fit needs {_LEAST_OBSERVATIONS}"
        )
    design = np.column_stack([np.ones(count), regressors])
    scaled = design / (np.linalg.norm(design, axis=0) + 1e-300)
    for column, name in enumerate(names, 2):
        if np.linalg.svd(scaled[:, :column], compute_uv=False)[-1] < 1e-7:
            raise ValueError(
                f"the history is collinear: {name} is constant, or follows exactly from the series before it"
            )
    inverse = np.linalg.pinv(design)
    coefficients = inverse @ responses
    residuals = responses - design @ coefficients
    variances = np.outer((inverse**2).sum(axis=1), (residuals**2).sum(axis=0) / (count - design.shape[1]))
    return coefficients, coefficients / np.sqrt(variances + 1e-300), residuals
