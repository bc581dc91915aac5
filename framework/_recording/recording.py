"""Running a payoff on stand-ins."""

import contextlib
import functools
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple, NoReturn

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework._checks.code import unwatched
from framework._compiler.evaluation import Evaluator
from framework._compiler.graph import PATH, Graph
from framework._compiler.operations import OPERATIONS
from framework._core.arrays import SAME_DATE, Array, as_years
from framework._market.market import bond_index_of
from framework._payoff.basis import Basis, mortality_of
from framework._payoff.contract import Contract, rows_of
from framework._payoff.dry_run import DryRun
from framework._payoff.scenario import Scenario
from framework._recording.attempt import RecordAgain, attempt
from framework._recording.dependence import dependence_of
from framework._recording.families import Family
from framework._recording.inputs import Chances, Inputs, PricesRead, as_assumed
from framework._recording.policies import Policies
from framework._tracing.entries import MIXES_PATHS
from framework._tracing.recorder import Recorder
from framework._tracing.stand_in import StandIn
from framework.mortality._model import Lives, MortalityModel

_MOST_PRICES = 20_000


class RecordedPayment(NamedTuple):
    """What is paid on one date under one label, and the deflator of that date, as nodes."""

    label: str
    time: float
    amount: int
    deflator: int


@attrs.frozen(kw_only=True, eq=False)
class Recording:
    """What a payoff did.

    Attributes:
        graph: Its operations.
        inputs: What they take.
        payments: What they give, in order of date.
        labels: The labels of those, in the payoff's order.
        needed: The nodes that the payments take, in order.
        known_at: For every node, the last date on whose prices it depends.
        conditions: The nodes that it used as plain numbers, and their values.
        assumed: Random truths that must hold, or else it raises an error.
        dry_run: The dates that it read.
        doubtful: Whether it did something that is usually a mistake, such as reading a date after a payment.
        jumps: Whether a small move in a price can change a payment by a step.
        bends: Whether it can change a payment's slope so.
    """

    graph: Graph
    inputs: Inputs
    payments: list[RecordedPayment]
    labels: list[str]
    needed: Array
    known_at: Array
    conditions: dict[int, float]
    assumed: list[int]
    dry_run: DryRun
    doubtful: bool
    jumps: bool
    bends: bool

    @property
    def sums(self) -> int:
        """One for each label, and if anything is assumed, one that turns NaN where that fails."""
        return len(self.labels) + bool(self.assumed)


def record(policies: Policies, family: Family, plain: set[Hashable], *, large: bool) -> Recording:
    """Record the first of some members of a family, or raise `NotRecordable` or `SplitAgain`.

    Args:
        plain: The terms that the payoff is known to need as plain numbers. It gains any others.
        large: Whether the job is one to be compiled.
    """
    while True:
        graph, conditions = Graph(), dict[int, float]()
        with contextlib.suppress(RecordAgain):
            run = attempt(functools.partial(_run, policies, family), family, Evaluator(graph), plain, conditions)
            break
    labels = list(dict.fromkeys(payment.label for payment in run.payments))
    payments = sorted(run.payments, key=lambda payment: payment.time)
    needed, known_at = dependence_of(
        graph, run.inputs.random_nodes, run.inputs.known_at, [payment.amount for payment in payments], quickly=large
    )
    kinds = np.unique(np.array(graph.kinds)[needed][graph.varies_of(needed) >= PATH])
    rows = [OPERATIONS[operation] for kind in kinds if (operation := graph.operations[kind])]
    return Recording(
        graph=graph,
        inputs=run.inputs,
        payments=payments,
        labels=labels,
        needed=needed,
        known_at=known_at,
        conditions=conditions,
        assumed=run.assumed,
        dry_run=run.dry_run,
        doubtful=run.doubtful or any(known_at[each.amount] > each.time + SAME_DATE for each in payments),
        jumps=any(row.jumps for row in rows),
        bends=any(row.bends for row in rows),
    )


class _WhatItDid(NamedTuple):
    inputs: Inputs
    payments: list[RecordedPayment]
    assumed: list[int]
    dry_run: DryRun
    doubtful: bool


def _run(policies: Policies, family: Family, recorder: Recorder) -> _WhatItDid:
    contract, basis = policies.one(0)
    terms = recorder.figures(policies.terms[:, 0])
    (count,) = recorder.figures(np.ones(1))
    source = _StandInSource(recorder)
    scenario = _RecordedScenario(basis, source)
    payments = list(_payments(recorder, family.with_stand_ins(contract, terms, recorder), scenario))
    inputs = Inputs(
        terms=terms,
        count=count,
        prices=source.prices(),
        chances=scenario.chances(),
        basis=basis if scenario.read_basis else None,
        bond_indices=scenario.bond_indices,
        assumed=scenario.assumed,
    )
    return _WhatItDid(inputs, payments, recorder.assumed, source.dry_run, recorder.doubtful)


def _payments(recorder: Recorder, contract: Contract, scenario: Scenario) -> Iterator[RecordedPayment]:
    varies = recorder.graph.varies
    for times, amounts, flow in rows_of(contract, scenario):
        deflators: Any = scenario.deflator(times)
        rows = np.broadcast_to(deflators.lift(amounts).codes, (len(times), 2)).tolist()
        for time, (first, second), deflator in zip(times.tolist(), rows, deflators.codes[:, 0].tolist(), strict=True):
            if first & 1 or second != first + (varies[first >> 1] >= PATH):
                recorder.refuse(MIXES_PATHS)
            yield RecordedPayment(flow.label, time, first >> 1, deflator >> 1)


def _on_both_paths(recorder: Recorder, nodes: list[int], shape: tuple[int, ...]) -> Any:
    return StandIn(recorder, 2 * np.reshape(nodes, (*shape, 1)) + np.arange(2))


class _StandInSource:
    """The source of a scenario whose prices are stand-ins."""

    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        self.dry_run = DryRun()
        self._nodes: dict[str, dict[tuple[float, float], int]] = {}

    def price(self, name: str, t: Array, maturity: Array) -> Any:
        self.dry_run.note_price(name, t, maturity)
        t, maturity = np.broadcast_arrays(t, maturity)
        known = self._nodes.setdefault(name, {})
        if len(known) + t.size > _MOST_PRICES:
            self.recorder.refuse(f"it reads over {_MOST_PRICES:,} prices, which whole arrays do sooner")
        dates = list(zip(t.round(12).ravel().tolist(), maturity.round(12).ravel().tolist(), strict=True))
        if new := [date for date in dict.fromkeys(dates) if date not in known]:
            known.update(zip(new, self.recorder.graph.inputs(PATH, len(new)).tolist(), strict=True))
        return _on_both_paths(self.recorder, [known[date] for date in dates], t.shape)

    def prices(self) -> list[PricesRead]:
        """Return all that was read."""
        read = []
        for name, known in self._nodes.items():
            times, maturities = np.reshape(list(known), (-1, 2)).T
            read.append(PricesRead(name, times, maturities, np.array(list(known.values()), dtype=np.int32)))
        return [prices for prices in read if len(prices.nodes)]

    def lives(self, mortality: MortalityModel, until: float) -> Lives:
        return self.dry_run.lives(mortality, until)

    def uniform(self, t: float) -> Array:
        self.recorder.refuse("it observes a price continuously")

    def stop(self, *_: object) -> NoReturn:
        self.recorder.refuse("it has a right of early exercise")


class _RecordedScenario(Scenario):
    """A scenario whose chances of survival are stand-ins too, for an age that may be one."""

    def __init__(self, basis: Basis, source: _StandInSource) -> None:
        super().__init__(basis, source)
        self._recorder = source.recorder
        self._chances: dict[tuple[str | None, int, float | None, bool], dict[float, int]] = {}
        self.read_basis = False
        self.bond_indices: dict[float, str | None] = {}
        self.assumed: dict[str, object] = {}

    @property
    def basis(self) -> Basis:
        self.read_basis = True
        return super().basis

    def assumption(self, name: str, t: ArrayLike = 0.0, contract: object = None) -> Array:
        self.assumed[name] = as_assumed(self._basis, name)
        return super().assumption(name, t, contract)

    def bond_growth(self, start: ArrayLike, end: ArrayLike, tenor: float) -> Array:
        tenor = float(tenor)
        self.bond_indices[tenor] = bond_index_of(self._basis.market, tenor)
        return super().bond_growth(start, end, tenor)

    def survival(self, age: float, t: ArrayLike, *, alive_at: float | None = None, life: str | None = None) -> Any:
        recorder = self._recorder
        age_node = int(StandIn(recorder, 0).lift(age).codes) >> 1
        times = as_years("t", t)
        alive_at = None if alive_at is None else float(as_years("alive_at", alive_at))
        random = bool(mortality_of(self._basis, life)._drivers)
        if random:  # Random survival is shared between the policies of one age, as a price is.
            age_node = recorder.graph.constant(*recorder.plain_values([age_node], "as an age"))
        (age,) = recorder.values_of([age_node], "as an age")
        with unwatched():
            own = super().survival(age, times, alive_at=alive_at, life=life)

        known = self._chances.setdefault((life, age_node, alive_at, random), {})
        chances = dict(zip(times.ravel().tolist(), own.ravel().tolist(), strict=True))
        if new := [time for time in chances if time not in known]:
            values = np.array([chances[time] for time in new])
            made = recorder.graph.inputs(PATH, len(new)).tolist() if random else recorder.figures(values)
            known.update(zip(new, made, strict=True))
        nodes = [known[time] for time in times.ravel().tolist()]
        if random:
            return _on_both_paths(recorder, nodes, times.shape)
        return StandIn(recorder, 2 * np.reshape(nodes, (*times.shape, 1)))

    def chances(self) -> list[Chances]:
        """Return all that was read."""
        return [
            Chances(life, age, alive_at, random, np.array(list(known)), np.array(list(known.values())))
            for (life, age, alive_at, random), known in self._chances.items()
            if known
        ]
