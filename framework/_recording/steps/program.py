"""A recorded step that is ready to run: each variant cut into figures, rows of prices, and a body for the loop."""

import collections
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from framework._compiler.bodies import (
    ADJOINT,
    FIGURE,
    NUMBER,
    OF_PERIOD,
    OF_POLICY,
    ROW,
    STATE,
    SUM,
    Bodies,
    Body,
    Place,
    body_of,
)
from framework._compiler.derivatives import adjoints_of
from framework._compiler.graph import COUNT, PATH, POLICY, NotRecordable
from framework._compiler.listing import listing
from framework._compiler.operations import OPERATIONS, may_fail
from framework._core.arrays import Array
from framework._core.leaving import chance_within
from framework._payoff.parts import Route, name_of
from framework._recording.steps.look_ups import Dying, LookUp, Price, and_then
from framework._recording.steps.variants import IN_FORCE_ROUTE, RecordedStep, Variant

_MOST_STEPS = 20_000
_MOST_LISTED = 12
_MOST_ROWS_KEPT = 32
_FEW_VARIANTS = 8
_OWN = POLICY | COUNT

Rows = tuple[int, ...]
"""The nodes of some rows of paths that are kept side by side: those of one span of time, or one of a policy's own."""


class FigureCheck(NamedTuple):
    """A figure that must not be NaN, since the loop reads it, or must be finite, since Python might raise an error."""

    node: int
    must_be_finite: bool

    def fails(self, values: Array) -> Array:
        return np.asarray(~np.isfinite(values) if self.must_be_finite else np.isnan(values))


class PeriodLayout(NamedTuple):
    """What the loop is told of each period of a variant.

    Attributes:
        body: The number of the code to run, which is in the first slot.
        slots: For each later slot, the node of a figure or the rows whose place it holds.
        checks: What must hold of its figures, or else plain Python is asked.
        sums: The sums that the variant adds to.
    """

    body: int
    slots: Sequence[int | Rows]
    checks: Sequence[FigureCheck]
    sums: Sequence[int]


class Onward(NamedTuple):
    """The backward pass from some rows to the prices: an input for the adjoint of each, and each price's adjoint."""

    inputs: Sequence[int]
    by_price: dict[int, int]


class StepProgram:
    """The program of a step.

    Attributes:
        state: The parts of the state that the loop carries.
        sums: The label of each sum, and whether it is paid in advance.
        policy_figures: The column of each figure that is kept by policy, after its count and its state today.
        kept_rows: The rows that are worked out once for each span of time, and kept for all policies.
        period_figures: That of each figure that is kept for every period of every policy.
        shared_figures: The nodes that those are made of, and that are the same for policies which share records.
        always_checked: The checks that hold in every variant, and so need no sorting into variants.
        inputs_of_records: The terms that records depend on. Policies that agree in them and in dates share theirs.
        jumps: Whether a small move in a price can change a payment by a step.
        bends_on: For each kink in a payment, the names of the prices that can move it.
        own_rows_by_life, own_rows_by_policy: About how many rows of paths a period reads that only policies of one age
            and table share, and that none do.
        onward: The rest of the backward pass, if there is one, by rows.
    """

    def __init__(self, step: RecordedStep, routes: Sequence[Route], *, slopes: bool = False) -> None:
        self.step = step
        self._routes = routes
        self._graph = graph = step.graph
        self._payments = [payment.node for variant in step.variants for payment in variant.payments]
        self._failures = {variant: list(self._zero_unless_failed(variant)) for variant in step.variants}
        self.state = self._state_behind([*self._payments, *(n for each in self._failures.values() for n in each)])
        labels = dict.fromkeys((each.label, each.in_advance) for variant in step.variants for each in variant.payments)
        self.sums: list[tuple[str, bool] | None] = [*labels, *[None] * any(self._failures.values())]

        needed = self.step.behind(self._payments)
        names = self._prices_behind(needed)
        rows = {node: OPERATIONS[graph[node][0]] for node in needed if graph[node][0] in OPERATIONS}  # type: ignore[index]
        self.jumps = any(row.jumps and names[node] for node, row in rows.items())
        self.bends_on = {names[node] for node, row in rows.items() if row.bends and names[node]}
        self._moved = [route for route in self.state if names.get(step.state[route])]
        self.has_slopes = slopes and not self.jumps and not any(variant.read_basis for variant in step.variants)
        self._weight, *self._adjoints = graph.inputs(POLICY | PATH, 1 + len(self.state)).tolist()

        taken = [
            {*each.worked_out, *graph.behind([*(p.node for p in each.payments), *each.state.values()])}
            for each in step.variants
        ]
        self._users = collections.Counter(node for nodes in taken for node in nodes)
        self._differ_by_policy = self._made_of_other_inputs()
        self.period_figures: dict[int, int] = {}
        self.policy_figures: dict[int, int] = {}
        bodies: dict[tuple[Body, Body | None], int] = {}
        self.layouts = {variant: self._layout(variant, bodies) for variant in step.variants}
        if sum(len(forward.steps) for forward, _ in bodies) > _MOST_STEPS:
            raise NotRecordable(f"its step takes over {_MOST_STEPS:,} operations, which whole arrays do sooner")
        self.bodies = Bodies(
            forward=tuple(forward for forward, _ in bodies),
            backward=tuple(backward for _, backward in bodies if backward),
            states=len(self.state),
            sums=len(self.sums),
            period_figures=len(self.period_figures),
            policy_figures=1 + len(self.state) + len(self.policy_figures),
            must_be_finite=tuple(place for place, route in enumerate(self.state) if route == IN_FORCE_ROUTE),
            may_fuse=not any(row.jumps and graph.varies[node] & PATH for node, row in rows.items()),
        )
        tables = {slot for record in self.layouts.values() for slot in record.slots if isinstance(slot, tuple)}
        checks = dict.fromkeys(check for layout in self.layouts.values() for check in layout.checks)
        self.always_checked = [check for check in checks if self._is_streamed(check.node)]
        in_records = [slot for each in self.layouts.values() for slot in each.slots]
        in_records += [check.node for check in checks if check not in self.always_checked]
        self.shared_figures = self._shared_figures()
        in_records += self.shared_figures
        self.inputs_of_records = step.inputs_looked_at(
            slot[0] if isinstance(slot, tuple) else slot for slot in in_records
        )
        self.kept_rows = sorted(filter(self._is_kept, tables))
        self.onward = {rows: self._onward(rows) for rows in tables} if self.has_slopes else {}
        own = [
            [slot for slot in each.slots if isinstance(slot, tuple) and self.is_own(slot)]
            for each in self.layouts.values()
        ]
        self.has_own_rows = any(own)
        self.own_rows_by_life = int(any(isinstance(graph[rows[0]][0], Dying) for each in own for rows in each))
        self.own_rows_by_policy = float(
            np.median([sum(type(graph[rows[0]][0]) is not Dying for rows in each) for each in own])
        )

    def is_own(self, rows: Rows) -> bool:
        """Say whether some rows differ by policy, as survival under random mortality does."""
        return bool(self._graph.varies[rows[0]] & _OWN)

    def _state_behind(self, nodes: Sequence[int]) -> list[Route]:
        needed = set(self.step.behind([*nodes, self.step.state[IN_FORCE_ROUTE]]))
        return [route for route, node in self.step.state.items() if node in needed and self._graph.varies[node] & PATH]

    def _prices_behind(self, needed: Sequence[int]) -> dict[int, frozenset[str]]:
        """Return for each node the names of the prices, and of any random mortality, that it depends on."""
        graph, step = self._graph, self.step
        sources = {step.state[route]: [variant.state[route] for variant in step.variants] for route in self.state}
        names = dict.fromkeys(needed, frozenset[str]())
        while True:
            before = dict(names)
            for node in needed:
                operation = graph[node][0]
                if isinstance(operation, LookUp) and graph.varies[node] & PATH:
                    names[node] = frozenset([operation.name if isinstance(operation, Price) else "survival"])
                else:
                    names[node] = frozenset().union(
                        *(names[each] for each in sources.get(node) or graph.operands(node))
                    )
            if names == before:
                return names

    def _zero_unless_failed(self, variant: Variant) -> Iterator[int]:
        """Yield nodes that are NaN where plain Python may raise an error, so that it can have the last word.

        A division in the state alone is one, since the state is made of Python's own numbers until it turns random.
        """
        graph = self._graph
        for node in variant.worked_out:
            can_fail = may_fail(graph[node][0]) and graph[node][0] is not chance_within and graph.varies[node] & PATH
            if can_fail and self.step.clock.paths not in graph.behind([node]):
                yield graph.apply(np.multiply, node, graph.zero)
        for truth in variant.assumed:
            yield graph.apply(np.divide, graph.zero, truth)

    # From a variant to its bodies.

    def _is_for_the_loop(self, node: int) -> bool:
        operation, varies = self._graph[node][0], self._graph.varies[node]
        return bool(varies & _OWN and varies & PATH) and operation in OPERATIONS

    def _is_common(self, node: int) -> bool:
        """Say whether to keep a figure by policy. Variants share a body if their own numbers are in records."""
        variants = len(self.step.variants)
        return variants <= _FEW_VARIANTS or 3 * self._users[node] >= variants

    def _is_streamed(self, node: int) -> bool:
        """Say whether a figure can be worked out for all periods of a policy, without knowing their variants."""
        graph, step = self._graph, self.step
        is_everywhere = graph.varies[node] & POLICY and self._users[node] == len(step.variants)
        is_everywhere = is_everywhere and (node in self._differ_by_policy or graph.varies[node] == POLICY)
        return bool(is_everywhere) and set(step.sure_state.values()).isdisjoint(graph.behind([node]))

    def _made_of_other_inputs(self) -> set[int]:
        """Return the nodes that may differ between policies which agree in their dates and their variants."""
        step = self.step
        durations = {node for node, route in zip(step.terms, self._routes, strict=True) if route == ("duration",)}
        found = {*step.terms, *step.fixed_keys, step.clock.basis} - durations - step.inputs_looked_at()
        for node in range(len(self._graph)):
            if not found.isdisjoint(self._graph.operands(node)):
                found.add(node)
        return found

    def _shared_figures(self) -> list[int]:
        graph, own = self._graph, self._differ_by_policy
        streamed = [*self.period_figures, *(check.node for check in self.always_checked)]
        taken = graph.behind(streamed, lambda node: node in own or graph[node][0] is and_then)
        shared = [node for node in taken if node not in own and graph[node][0] is not and_then]
        return [node for node in shared if graph.varies[node] & POLICY and graph.varies[node] != POLICY]

    def _is_kept(self, rows: Rows) -> bool:
        return not self.is_own(rows) and len(rows) <= _MOST_ROWS_KEPT

    def _layout(self, variant: Variant, bodies: dict[tuple[Body, Body | None], int]) -> PeriodLayout:
        graph, step = self._graph, self.step
        results = [((SUM, self.sums.index((each.label, each.in_advance))), each.node) for each in variant.payments]
        results += [((SUM, len(self.sums) - 1), node) for node in self._failures[variant]]
        changed = [
            (place, route) for place, route in enumerate(self.state) if variant.state[route] != step.state[route]
        ]
        results += [((STATE, place), variant.state[route]) for place, route in changed]

        needed = graph.behind((node for _, node in results), self._is_for_the_loop)
        inputs: dict[int, Place] = {step.state[route]: (STATE, place) for place, route in enumerate(self.state)}
        inputs |= {node: (ADJOINT, place) for place, node in enumerate(self._adjoints)} | {self._weight: (OF_POLICY, 0)}
        # A period's length is written into the code, where a chance is worked out for it.
        lengths = [graph[node][2] for node in needed if graph[node][0] is chance_within and self._is_for_the_loop(node)]
        inputs |= {n: (NUMBER, graph.values[n]) for n in (graph.zero, graph.one, *lengths) if not graph.varies[n]}
        shared = tuple(node for node in needed if graph.varies[node] & (_OWN | PATH) == PATH)
        slots: dict[int | Rows, int] = {}
        figures: dict[int, None] = {}

        def read_from(node: int) -> Place | None:
            if node in inputs or self._is_for_the_loop(node):
                return inputs.get(node)
            if not graph.varies[node] & PATH:
                figures[node] = None
                if graph.varies[node] in (0, POLICY) and self._is_common(node):
                    return OF_POLICY, self.policy_figures.setdefault(
                        node, 1 + len(self.state) + len(self.policy_figures)
                    )
                if self._is_streamed(node):
                    return OF_PERIOD, self.period_figures.setdefault(node, len(self.period_figures))
                return FIGURE, slots.setdefault(node, 1 + len(slots))
            rows = shared if node in shared else (node,)
            return (
                ROW,
                "shared" if self._is_kept(rows) else "own",
                slots.setdefault(rows, 1 + len(slots)),
                rows.index(node),
            )

        forward, backward = body_of(graph, results, read_from), None
        if self.has_slopes:
            adjoints = self._adjoints_in(variant, needed)
            places = [(node, read_from(node)) for node in needed if node in adjoints]
            undone: list[tuple[Place, int]] = [(at, adjoints[node]) for node, at in places if at and at[0] == ROW]
            for route in self._moved:
                undone.append(((ADJOINT, self.state.index(route)), adjoints.get(step.state[route], graph.zero)))
            backward = body_of(graph, undone, read_from)

        sure = [node for node in variant.worked_out if not graph.varies[node] & PATH]
        can_fail = [node for node in sure if may_fail(graph[node][0])]
        return PeriodLayout(
            body=bodies.setdefault((forward, backward), len(bodies)),
            slots=list(slots),
            checks=[
                FigureCheck(node, node in can_fail)
                for node in dict.fromkeys([*figures, *can_fail])
                if graph.varies[node] or not np.isfinite(graph.values[node])
            ],
            sums=sorted({place[1] for place, _ in results if place[0] == SUM}),
        )

    def _adjoints_in(self, variant: Variant, needed: Sequence[int]) -> dict[int, int]:
        """Return the adjoint of each row, and of the state as the period began."""
        seeds = [(payment.node, self._weight) for payment in variant.payments]
        seeds += [(variant.state[route], self._adjoints[self.state.index(route)]) for route in self._moved]
        return adjoints_of(self._graph, seeds, list(filter(self._is_for_the_loop, needed)))

    def _onward(self, rows: Rows) -> Onward:
        graph = self._graph
        inputs = graph.inputs(PATH, len(rows)).tolist()

        def is_arithmetic(node: int) -> bool:
            return bool(graph.varies[node] & PATH) and graph[node][0] in OPERATIONS

        through = list(filter(is_arithmetic, graph.behind(rows, is_arithmetic)))
        adjoints = adjoints_of(graph, zip(rows, inputs, strict=True), through)
        return Onward(inputs, {node: each for node, each in adjoints.items() if isinstance(graph[node][0], Price)})

    @functools.cached_property
    def operations(self) -> float:
        """About how many the loop does in a period."""
        return float(np.median([sum(step[0] in OPERATIONS for step in body.steps) for body in self.bodies.forward]))

    @property
    def summary(self) -> str:
        variants = len(self.step.variants)
        return (
            f"a step in {variants:,} variant{'s' * (variants > 1)}, of about {self.operations:.0f} operations a period"
        )

    def __repr__(self) -> str:
        step = self.step
        names = {node: name.replace("is_whole", "is_whole_period") for name, node in step.clock._asdict().items()}
        names |= {node: f"{name_of(route)} today" for node, route in zip(step.terms, self._routes, strict=True)}
        names |= {node: name_of(route).strip("[']") for route, node in step.state.items()}
        names |= {node: f"place_of({key.axis.name})" for node, key in step.fixed_keys.items()}
        changing = {route[0] for route in step.state} | {"age", "term", "duration"}
        names |= {n: name_of(r) for n, r in zip(step.terms, self._routes, strict=True) if r[0] not in changing}
        lines = []
        for variant in step.variants[:_MOST_LISTED]:
            tests = [(f"{{}} is {value:g}", node) for node, value in variant.conditions.items()]
            results = [(f"{each.label!r} gains {{}}", each.node) for each in variant.payments]
            changed = [route for route, node in step.state.items() if variant.state[route] != node]
            results += [(f"{names[step.state[route]]} becomes {{}}", variant.state[route]) for route in changed]
            lines.append(f"Where {'; '.join(listing(self._graph, tests, names))}:" if tests else "In every period:")
            lines += [f"    {line}" for line in listing(self._graph, results, names)]
        if len(step.variants) > _MOST_LISTED:
            lines.append(f"And {len(step.variants) - _MOST_LISTED:,} more variants")
        return "\n".join(lines)
