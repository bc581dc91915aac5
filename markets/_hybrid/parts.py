"""The Gaussian parts of a `HybridMarket`."""

import attrs

from framework import parameter
from framework.building import Piecewise, part, volatility_field
from markets._curves import Curve


@attrs.frozen(kw_only=True)
class Lognormal:
    """A fund of a `HybridMarket` that earns the short rate with a known volatility, as in Black and Scholes.

    Attributes:
        volatility: The yearly volatility, or a `Piecewise` one.
    """

    volatility: float | Piecewise = volatility_field(at_most=5, typical=(0.05, 0.25))


@attrs.frozen(kw_only=True)
class JarrowYildirim:
    """The inflation of a `HybridMarket`: a normal real short rate that starts on today's real curve, and a price index.

    The index grows at the nominal short rate less the real one, with lognormal shocks of its own. Either volatility
    may be a `Piecewise`.

    Attributes:
        real_curve: Today's value of the price index, paid at each date: real yields, or a `RealCurve`.
        rate_volatility: The yearly volatility of the real short rate.
        mean_reversion: The yearly speed at which its shocks decay.
        index_volatility: The yearly volatility of the price index.
    """

    real_curve: Curve = part(Curve)
    rate_volatility: float | Piecewise = volatility_field(at_most=0.5, typical=(0, 0.012))
    mean_reversion: float = parameter(at_least=0, at_most=1000, typical=(0, 0.3), default=0.0)
    index_volatility: float | Piecewise = volatility_field(at_most=1, typical=(0, 0.02))
