"""Paths of a Heston fund over cash, by a scheme that keeps it a martingale.

Given the variance now, the next is drawn as `max(centre + spread * Z, 0) ** 2`, with the true mean and variance. Far
from zero that is the quadratic branch of Andersen's scheme. Near zero his jumps to another branch. This one draw
serves everywhere, so a path moves continuously with Z and with every parameter.

The part of the fund's shock that it shares with the variance is read off the variance's own move. Its expected
exponential has a closed form, and is taken out, so that each step's return has a mean of 1.

All that depends on the present volatility alone is worked out once for each length of step, and kept as splines.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import exprel, log_ndtr, ndtr

from framework.building import Array, compiled
from markets._heston.model import Heston

_CELLS = 256  # Enough for the splines to keep a step's mean return within about 1e-8 of 1.
_FAINTEST = 1e-7  # A volatility of variance that stands for 0, by which the scheme divides.
_NEVER_CUT = 8.0  # A draw whose centre is this many spreads above 0 never reaches it.
_LEAST_PULL = 1e-6  # The least drift of a variance at 0, over its squared volatility. It keeps the splines smooth.
_MOSTLY_CUT = -5.5  # The lowest centre, in spreads, that such a drift leads to.


def _moments(height: Array) -> tuple[Array, Array]:
    """Return the mean of `max(height + Z, 0) ** 2`, and the mean of its square."""
    chance, density = ndtr(height), np.exp(-(height**2) / 2) / np.sqrt(2 * np.pi)
    mean = (height**2 + 1) * chance + height * density
    mean_square = (height**4 + 6 * height**2 + 3) * chance + (height**3 + 5 * height) * density
    return mean, mean_square


def _height(dispersion: Array) -> Array:
    """Return the centre, in spreads, of the draw whose variance over its squared mean is `dispersion`."""
    from scipy.interpolate import CubicSpline

    heights = np.linspace(_NEVER_CUT, _MOSTLY_CUT, 400)
    mean, mean_square = _moments(heights)
    known = np.log(mean_square / mean**2 - 1)
    wanted = np.log(dispersion)
    cut = CubicSpline(known, heights)(np.clip(wanted, known[0], known[-1]))
    twice = 2 / np.minimum(dispersion, 1)
    uncut = np.sqrt(twice - 1 + np.sqrt(twice * (twice - 1)))
    return np.where(wanted < known[0], uncut, cut)


def _log_mean_exponential(weight: Array, height: Array, spread: Array) -> Array:
    """Return the log of the mean of `exp(weight * (variance - centre ** 2))` over the next variance."""
    tilt = weight * spread**2
    room = 1 - 2 * tilt
    at_zero = log_ndtr(-height) - tilt * height**2
    above_zero = log_ndtr(height / np.sqrt(room)) + 2 * (tilt * height) ** 2 / room - np.log(room) / 2
    return np.asarray(np.logaddexp(at_zero, above_zero))


class _Step(NamedTuple):
    """What the compiled loop needs, with a first axis for each length of step.

    Attributes:
        scale: A volatility u is looked up at the fourth root of `u / (u + scale)`, which crowds the cells near 0.
        splines: By cell, the cubics of the centre over `u + scale`, the spread, and the drift over its square.
        weight: The fund's log return for a unit of the next variance.
        own_variance: The variance of the fund's own shock: a constant, and multiples of this variance and the next.
    """

    scale: Array
    splines: Array
    weight: Array
    own_variance: Array


@functools.lru_cache(maxsize=4)
def _steps(fund: Heston, lengths: tuple[float, ...]) -> _Step:
    from scipy.interpolate import CubicSpline

    length = np.array(lengths)[:, None]
    speed, level, correlation = fund.mean_reversion, fund.long_run_variance, fund.correlation
    variance_volatility = max(fund.variance_volatility, _FAINTEST)
    kept = np.exp(-speed * length)
    duration = length * exprel(-speed * length)
    restored = max(level * speed, _LEAST_PULL * variance_volatility**2) * duration

    # The next variance has the mean `kept * v + restored`. Its own variance is
    # `variance_volatility**2 * (noise * v + floor)`.
    noise, floor = kept * duration, restored * duration / 2
    scale = np.sqrt(length * (variance_volatility**2 / 4 + speed * level + 1e-3))
    places = np.linspace(0, 1, _CELLS + 1).clip(max=1 - 1e-7)
    volatility = scale * places**4 / (1 - places**4)
    mean = kept * volatility**2 + restored
    height = _height(variance_volatility**2 * (noise * volatility**2 + floor) / mean**2)
    spread = np.sqrt(mean / _moments(height)[0])

    # The variance over the step is `half * (v + next) + level * (length - 2 * half)`, which has the true mean.
    half = duration / (1 + kept)
    shock_per_move = 1 + speed * half
    weight = correlation * shock_per_move / variance_volatility - correlation**2 * half / 2
    if (weight * spread**2 > 0.45).any():
        raise ValueError(
            f"a step of {length.max():.3g} years is too long for a variance_volatility of {variance_volatility:g} "
            f"with a correlation of {correlation:g}; raise the market's steps_per_year"
        )
    drift = -_log_mean_exponential(weight, height, spread)

    # The variance's move over a step explains a little less than all of the shock that it shares with the fund. What
    # is left unexplained joins the fund's own shock.
    unexplained = duration - shock_per_move**2 * noise
    unexplained_floor = level * (length - duration) - shock_per_move**2 * floor
    shared, own = correlation**2, 1 - correlation**2
    constant = own * level * (length - 2 * half) + shared * unexplained_floor
    own_variance = [constant, own * half + shared * unexplained, own * half]

    size = volatility + scale
    rows = np.stack([height * spread / size, spread, drift / size**2], axis=-1)
    cubics = CubicSpline(places * _CELLS, rows, axis=1).c  # By power, cell, length and row.
    splines = np.ascontiguousarray(cubics.transpose(2, 1, 3, 0)).reshape(len(lengths), _CELLS, -1)
    return _Step(scale[:, 0], splines, weight[:, 0], np.hstack(own_variance))


@compiled
def _walk(
    logs: Array,
    history: Array,
    shocks: Array,
    kinds: Array,
    scales: Array,
    splines: Array,
    weights: Array,
    own_variances: Array,
) -> None:
    """Fill `logs`, and as much of the `history` of volatilities as there is room for, from their first rows."""
    steps, _, paths = shocks.shape
    volatilities = history[0].copy()
    places, centres, spreads, drifts = np.empty(paths), np.empty(paths), np.empty(paths), np.empty(paths)
    following, returns = np.empty(paths), np.empty(paths)
    for step in range(steps):
        kind = kinds[step]
        scale, weight, cubics = scales[kind], weights[kind], splines[kind]
        constant, of_this, of_next = own_variances[kind, 0], own_variances[kind, 1], own_variances[kind, 2]
        shared, own, before, after = shocks[step, 0], shocks[step, 1], logs[step], logs[step + 1]
        # Short loops, so that all but the look-up can take several paths at once.
        for path in range(paths):
            places[path] = _CELLS * np.sqrt(np.sqrt(volatilities[path] / (volatilities[path] + scale)))
        for path in range(paths):
            cell = min(np.uint32(places[path]), np.uint32(_CELLS - 1))
            x, c = places[path] - cell, cubics[cell]
            centres[path] = ((c[0] * x + c[1]) * x + c[2]) * x + c[3]
            spreads[path] = ((c[4] * x + c[5]) * x + c[6]) * x + c[7]
            drifts[path] = ((c[8] * x + c[9]) * x + c[10]) * x + c[11]
        for path in range(paths):
            size = volatilities[path] + scale
            centre = centres[path] * size
            moved = max(centre + spreads[path] * shared[path], 0.0)
            following[path] = moved
            returns[path] = weight * (moved - centre) * (moved + centre) + drifts[path] * size * size
        for path in range(paths):
            own_variance = max(constant + of_this * volatilities[path] ** 2 + of_next * following[path] ** 2, 0.0)
            after[path] = before[path] + returns[path] + np.sqrt(own_variance) * own[path] - own_variance / 2
        for path in range(paths):
            volatilities[path] = following[path]
        if len(history) > 1:
            history[step + 1] = volatilities


class Walk(NamedTuple):
    """Paths of a Heston fund, by time and path. The volatilities are empty unless they were asked for."""

    log_over_cash: Array
    volatilities: Array


def walk(fund: Heston, times: Array, shocks: Array, *, with_volatilities: bool = False) -> Walk:
    """Return a fund's paths. `shocks` are normals by step, by the variance's shock and the fund's own, and by path."""
    paths = shocks.shape[-1]
    logs = np.empty((len(times), paths))
    volatilities = np.empty((len(times) if with_volatilities else 1, paths))
    logs[0], volatilities[0] = 0, np.sqrt(fund.variance)
    if len(times) > 1:
        lengths, kinds = np.unique(np.diff(times).round(12), return_inverse=True)
        _walk(logs, volatilities, np.ascontiguousarray(shocks), kinds, *_steps(fund, tuple(lengths.tolist())))
    return Walk(logs, volatilities if with_volatilities else volatilities[:0])
