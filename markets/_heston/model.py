"""The model of Heston: a fund whose variance is random and reverts to a level."""

import attrs

from framework import parameter


@attrs.frozen(kw_only=True)
class Heston:
    """A fund of a `HybridMarket` whose variance is random, which gives its options a smile.

    The fund earns the short rate with a volatility of √v, and
    `dv = mean_reversion * (long_run_variance - v) dt + variance_volatility * √v dW`. The variance may reach 0.

    Attributes:
        variance: The yearly variance today: 0.04 is a volatility of 20%.
        long_run_variance: The risk-neutral level that it reverts to.
        mean_reversion: The yearly speed at which it reverts.
        variance_volatility: The volatility of the variance.
        correlation: Of the variance with the fund. It is negative for shares, whose puts cost more than calls.
    """

    variance: float = parameter(at_least=0, at_most=4, typical=(0.01, 0.06))
    long_run_variance: float = parameter(at_least=0, at_most=4, typical=(0.01, 0.06))
    mean_reversion: float = parameter(at_least=0, at_most=50, typical=(0.3, 3))
    variance_volatility: float = parameter(at_least=0, at_most=5, typical=(0, 1))
    correlation: float = parameter(at_least=-1, at_most=1, typical=(-0.9, -0.3))
