"""A recorded step that is ready to run: the code of its loop, and all that the loop must be given."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from framework._compiler.bodies import (
    Bodies,
    Body,
)
from framework._compiler.derivatives import adjoints_of
from framework._compiler.graph import PATH, Graph, NotRecordable
from framework._compiler.operations import OPERATIONS
from framework._payoff.parts import Route
from framework._recording.steps.figures import FigurePlaces
from framework._recording.steps.layouts import Cutter, RowNodes, is_kept, is_own
from framework._recording.steps.look_ups import Dying, Price
from framework._recording.steps.needs import Needs
from framework._recording.steps.printing import lines_of
from framework._recording.steps.variants import IN_FORCE_ROUTE, RecordedStep

_MOST_STEPS = 20_000


class Onward(NamedTuple):
    """The backward pass from some rows to the prices: an input for the adjoint of each, and each price's adjoint."""

    inputs: Sequence[int]
    by_price: dict[int, int]


class StepProgram:
    """The program of a step.

    Args:
        routes: Where each of the step's terms is in a contract.
        slopes: Whether to add a backward pass, if that is right for this step.

    Attributes:
        jumps: Whether a small move in a price can change a payment by a step.
        layouts: What the record of each variant holds.
        bodies: The code of the loop.
        kept_rows: The rows that are worked out once for each span of time, and kept for all policies.
        always_checked: The checks that hold in every variant, and so need no sorting into variants.
        shared_figures: What those and the figures by period are made of, and policies which share records agree in.
        inputs_of_records: The terms that records depend on. Policies that agree in them and in dates share theirs.
        onward: The rest of the backward pass, if there is one, by rows.
    """

    def __init__(self, step: RecordedStep, routes: Sequence[Route], *, slopes: bool = False) -> None:
        self.step = step
        self._routes = routes
        self.needs = Needs(step)
        self.jumps = self.needs.jumps
        self.has_slopes = slopes and not self.jumps and not any(variant.read_basis for variant in step.variants)
        self.figures = FigurePlaces(step, routes, len(self.needs.state))
        cutter = Cutter(self.needs, self.figures, slopes=self.has_slopes)
        self.layouts = {variant: cutter.layout_of(variant) for variant in step.variants}
        self.bodies = self._bodies(list(cutter.bodies))

        slots = [slot for layout in self.layouts.values() for slot in layout.slots]
        tables = {slot for slot in slots if isinstance(slot, tuple)}
        self.kept_rows = sorted(rows for rows in tables if is_kept(step.graph, rows))
        self.onward = {rows: _onward_from(step.graph, rows) for rows in tables} if self.has_slopes else {}

        checks = dict.fromkeys(check for layout in self.layouts.values() for check in layout.checks)
        self.always_checked = [check for check in checks if self.figures.needs_no_variant(check.node)]
        by_period = [*self.figures.by_period, *(check.node for check in self.always_checked)]
        self.shared_figures = self.figures.shared_parts_of(by_period)
        in_records = [slot[0] if isinstance(slot, tuple) else slot for slot in slots]
        in_records += [check.node for check in checks if check not in self.always_checked]
        self.inputs_of_records = step.inputs_looked_at([*in_records, *self.shared_figures])

    def _bodies(self, pairs: Sequence[tuple[Body, Body | None]]) -> Bodies:
        if sum(len(forward.steps) for forward, _ in pairs) > _MOST_STEPS:
            raise NotRecordable(f"its step takes over {_MOST_STEPS:,} operations, which whole arrays do sooner")
        state = self.needs.state
        return Bodies(
            forward=tuple(forward for forward, _ in pairs),
            backward=tuple(backward for _, backward in pairs if backward),
            states=len(state),
            sums=len(self.needs.sums),
            period_figures=len(self.figures.by_period),
            policy_figures=1 + len(state) + len(self.figures.by_policy),
            must_be_finite=tuple(place for place, route in enumerate(state) if route == IN_FORCE_ROUTE),
            may_fuse=not self.needs.compares_by_path,
        )

    @functools.cached_property
    def own_rows(self) -> tuple[int, float] | None:
        """About how many rows a period reads that only lives of one age and table share, and how many that none do.

        It is None if all policies share all their rows.
        """
        graph = self.step.graph
        by_variant = [
            [graph[slot[0]][0] for slot in layout.slots if isinstance(slot, tuple) and is_own(graph, slot)]
            for layout in self.layouts.values()
        ]
        if not any(by_variant):
            return None
        by_life = any(isinstance(each, Dying) for look_ups in by_variant for each in look_ups)
        by_policy = [sum(not isinstance(each, Dying) for each in look_ups) for look_ups in by_variant]
        return int(by_life), float(np.median(by_policy))

    @functools.cached_property
    def operations(self) -> float:
        """About how many the loop does in a period."""
        return float(np.median([sum(step[0] in OPERATIONS for step in body.steps) for body in self.bodies.forward]))

    @property
    def summary(self) -> str:
        count = len(self.step.variants)
        return f"a step in {count:,} variant{'s' * (count > 1)}, of about {self.operations:.0f} operations a period"

    def __repr__(self) -> str:
        return "\n".join(lines_of(self.step, self._routes))


def _onward_from(graph: Graph, rows: RowNodes) -> Onward:
    def is_arithmetic(node: int) -> bool:
        return bool(graph.varies[node] & PATH) and graph[node][0] in OPERATIONS

    inputs = graph.inputs(PATH, len(rows)).tolist()
    through = list(filter(is_arithmetic, graph.behind(rows, is_arithmetic)))
    adjoints = adjoints_of(graph, zip(rows, inputs, strict=True), through)
    return Onward(inputs, {node: each for node, each in adjoints.items() if isinstance(graph[node][0], Price)})
