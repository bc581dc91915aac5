"""Markets from parts, with every term at work."""

import attrs

from markets import GaussianHJM, Heston, HybridMarket, JarrowYildirim, Lognormal, Piecewise, ZeroCurve

NOMINAL = ZeroCurve(times=(1, 5, 30), rates=(0.02, 0.03, 0.035))
REAL = ZeroCurve(times=(2, 20), rates=(-0.004, 0.012))
RATES = GaussianHJM(curve=NOMINAL, rate_volatility=0.009, mean_reversion=0.04)
INFLATION = JarrowYildirim(real_curve=REAL, rate_volatility=0.007, mean_reversion=0.11, index_volatility=0.013)
HYBRID = HybridMarket(
    rates=RATES,
    funds={"equity": Lognormal(volatility=0.2), "property": Lognormal(volatility=0.12)},
    inflation=INFLATION,
    correlations={
        ("equity", "property"): 0.5,
        ("equity", "rates"): 0.2,
        ("rates", "property"): -0.1,
        ("rates", "real_rates"): 0.6,
        ("rates", "inflation"): 0.25,
        ("real_rates", "inflation"): -0.3,
        ("inflation", "property"): 0.15,
    },
    risk_prices={"equity": 0.25, "property": 0.2, "rates": -0.1, "inflation": 0.05, "real_rates": -0.07},
)
VARYING = attrs.evolve(
    HYBRID,
    rates=attrs.evolve(RATES, rate_volatility=Piecewise(times=(2, 6.5), values=(0.004, 0.015, 0.008))),
    funds={
        "equity": Lognormal(volatility=Piecewise(times=(3,), values=(0.3, 0.15))),
        "property": HYBRID.funds["property"],
    },
    inflation=attrs.evolve(
        INFLATION,
        rate_volatility=Piecewise(times=(4,), values=(0.01, 0.0)),
        index_volatility=Piecewise(times=(1, 8), values=(0.03, 0.01, 0.02)),
    ),
)
SMILE = Heston(variance=0.04, long_run_variance=0.04, mean_reversion=0.5, variance_volatility=1, correlation=-0.9)
SMILING = attrs.evolve(HYBRID, funds={**HYBRID.funds, "equity": SMILE})
