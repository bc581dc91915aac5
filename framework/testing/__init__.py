"""No-arbitrage tests for your own contracts, markets, mortality models and pricers. It needs the `testing` extra."""

from framework._core.extras import need as _need

_need("hypothesis", "testing")

from framework.testing._checks import (  # noqa: E402
    check_contract,
    check_market,
    check_mortality,
    check_pricer,
    parametrize_with_checks,
)
from framework.testing._harness import Report  # noqa: E402
from framework.testing._strategies import instances  # noqa: E402

__all__ = [
    "Report",
    "check_contract",
    "check_market",
    "check_mortality",
    "check_pricer",
    "instances",
    "parametrize_with_checks",
]
