"""The split of a value into what is paid on the forward path, and the time value of the guarantees."""

from concurrent.futures import Executor

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._engine.job import Job
from framework._engine.policy import Book, Ids, as_list, job_for, raise_failures
from framework._machine.progress import Progress
from framework._market.market import Market, Prices, bond_index_of, funds_of, risks_of, stock_of, unstressed
from framework._market.risks import Risks
from framework._payoff.basis import Basis, with_each_life
from framework._pricers.pricer import Pricer, valued
from framework._pricers.simulation import SimulationPricer
from framework._results.tables import ValuationTable
from framework._results.valuation import Valuation, combine

# The paths are all alike. A few of them show up a payoff that draws on more than prices.
_ON_ONE_PATH = SimulationPricer(paths=2, replicates=2, control_variates=False)


@attrs.frozen
class _ForwardPath(Market):
    """A market's one path on which every price turns out to be its forward price."""

    market: Market

    def discount(self, t: ArrayLike) -> Array:
        return self.market.discount(t)

    @property
    def drivers(self) -> int:
        return self.market.drivers

    def simulate(self, times: Array, normals: Array) -> Prices:
        before = unstressed(self.market)
        # Two paths of the market itself give today's prices and the effect of any stress.
        second = 0.01 if stock_of(self.market) is None else 1.0
        draws = np.tile([0.0, second], (len(times) - 1, self.drivers, 1))
        plain = before.simulate(times, draws)
        stressed = plain if before is self.market else self.market.simulate(times, draws)

        def price(name: str, steps: Array, maturities: Array) -> Array:
            stress = stressed(name, steps, maturities) / plain(name, steps, maturities)
            if not np.allclose(stress[..., 0], stress[..., -1], rtol=1e-9, atol=0):
                raise Unsupported(f"the stress moves the {name} differently on each path, so it has no forward path")
            t, due = np.broadcast_arrays(times[steps], maturities)
            forward = _forward_price(name, t, due, before, plain) * stress[..., 0]
            return np.repeat(forward[..., None], normals.shape[-1], axis=-1)

        return price

    def refine(self, times: Array) -> Array:
        return self.market.refine(times)

    def before_stress(self) -> Market:
        return unstressed(self.market)  # Terms that are fixed today stay as the real market fixes them.

    def brownian_risks(self) -> Risks:
        return risks_of(self.market)

    def fund_names(self) -> tuple[str, ...]:
        return funds_of(self.market)

    def bond_index_name(self, tenor: float) -> str | None:
        return bond_index_of(self.market, tenor)


def _forward_price(name: str, t: Array, maturity: Array, market: Market, prices: Prices) -> Array:
    def real_discount(dates: Array) -> Array:
        return prices("real_bond", np.zeros(dates.shape, dtype=int), dates)[..., 0]

    match name.partition(":")[0]:
        case "deflator":
            forward = market.discount(t)
        case "cash" | "fund" | "bonds":
            forward = 1 / market.discount(t)
        case "bond":
            forward = market.discount(maturity) / market.discount(t)
        case "price_index":
            forward = real_discount(t) / market.discount(t)
        case "real_bond":
            forward = real_discount(maturity) / real_discount(t)
        case _:
            raise Unsupported(f"it reads the market's {name!r}, which has no forward price")
    return np.asarray(forward)


def _intrinsic_value(job: Job, ids: Ids, market: Market) -> Valuation:
    path = _ForwardPath(market)
    forward: dict[int, Basis] = {}
    for basis in job.bases:
        if id(basis) not in forward:
            forward[id(basis)] = with_each_life(attrs.evolve(basis, market=path), lambda life: life.best_estimate())
    sheet = valued(_ON_ONE_PATH, attrs.evolve(job, bases=[forward[id(basis)] for basis in job.bases]), ids)
    varies = Unsupported("it observes prices between dates, which the forward path does not fix; give it dates")
    random = np.flatnonzero(sheet.standard_errors > 1e-9 * np.abs(sheet.values) + 1e-12)
    raise_failures(dict.fromkeys(random.tolist(), varies), ids)
    total = sheet.total()
    return Valuation(value=total.value, lower=total.value, upper=total.value, method="forward path", parts=total.parts)


def time_value(
    pricer: Pricer, contracts: Book, basis: Basis, *, executor: Executor | None = None
) -> ValuationTable[str]:
    """Split the `"value"` of a contract, a policy or a book into its `"intrinsic value"` and its `"time value"`.

    The intrinsic value is that of the payments on the forward path: every fund earns today's forward rates, rates
    and inflation follow their forwards, and mortality is at its best estimate. The time value is the rest.
    """
    job, ids = job_for(as_list(contracts), basis, executor)
    with Progress(2 * len(ids), "time value") as advance:
        job = attrs.evolve(job, advance=advance)
        intrinsic = _intrinsic_value(job, ids, basis.market)
        value = valued(pricer, job, ids).total()
    rest = combine([1, -1], [value, intrinsic], "the value less that on the forward path")
    return ValuationTable({"intrinsic value": intrinsic, "time value": rest, "value": value}, "part", value.method)
