"""What a step is given while it is recorded: a period whose dates are stand-ins, and a scenario that takes those."""

import functools
from collections.abc import Callable, Collection
from typing import Any, NamedTuple, NoReturn

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework._compiler.graph import COUNT, PATH, PERIOD, POLICY, Graph
from framework._core.arrays import SAME_DATE, Array
from framework._market.market import bond_index_of
from framework._payoff.assuming import MOVES_ON, TIME, Asker, has_field
from framework._payoff.assumption import Axis
from framework._payoff.basis import Basis, mortality_of
from framework._payoff.scenario import Scenario
from framework._payoff.up_to_now import UpToNow
from framework._recording.steps.look_ups import Dying, LookUp, Price, Survival, and_then
from framework._tracing.entries import FLOAT, WHOLE
from framework._tracing.recorder import Recorder
from framework._tracing.stand_in import StandIn


class Clock(NamedTuple):
    """The inputs that every step has, as nodes.

    Attributes:
        years: The policy's term today.
        basis: The index of its basis.
        paths: Stands for the paths, and makes a look-up random.
    """

    start: int
    end: int
    length: int
    is_whole: int
    periods_left: int
    years: int
    basis: int
    paths: int

    @classmethod
    def of(cls, graph: Graph) -> "Clock":
        varies = [PERIOD, PERIOD, PERIOD, PERIOD, COUNT, POLICY, POLICY, PATH]
        return cls(*(int(graph.inputs(each, 1)[0]) for each in varies))


class FixedKey(NamedTuple):
    """A key of a table that stays as it is for each policy: a field, or else a kept column. It is an input."""

    axis: Axis
    is_field: bool


def number(recorder: Recorder, node: int, dtype: np.dtype[Any] = FLOAT) -> Any:
    """Return the stand-in for one of Python's own numbers."""
    return StandIn(recorder, 2 * node, dtype, python=True)


class RecordedSurroundings:
    """The surroundings of any period of any policy.

    Args:
        changing: The names of the fields that the step changes.
        node_of: Gives the input that holds each policy's offset along an axis.

    Attributes:
        whole: The scenario, without the limit of the period's end.
        grown: The names of the prices whose growth it has asked for.
        older_age: What the step has as `self.age`.
    """

    paths = 2
    is_made_up = False
    is_cut_short = False

    def __init__(
        self,
        recorder: Recorder,
        clock: Clock,
        basis: Basis,
        *,
        age: Any,
        per_year: int,
        changing: Collection[str],
        node_of: Callable[[FixedKey], int],
    ) -> None:
        self._recorder = recorder
        self._clock = clock
        self._age = age
        self._per_year = per_year
        self.whole = _AnyDates(recorder, clock, basis, changing, node_of)
        self.grown: set[str] = set()
        self.older_age: object = None

    @functools.cached_property
    def start(self) -> Any:
        return number(self._recorder, self._clock.start).handed_over("start")

    @functools.cached_property
    def end(self) -> Any:
        return number(self._recorder, self._clock.end).handed_over("end")

    @functools.cached_property
    def length(self) -> Any:
        """A whole period's is a constant, which saves work in all but a short first one."""
        (is_whole,) = self._recorder.plain_values([self._clock.is_whole], "")
        return 1 / self._per_year if is_whole else number(self._recorder, self._clock.length).handed_over("length")

    @functools.cached_property
    def periods_left(self) -> Any:
        return number(self._recorder, self._clock.periods_left, WHOLE).handed_over("periods left")

    @property
    def scenario(self) -> Scenario:
        return UpToNow(self.whole, self.start, self.end, self.older_age)

    def _start_and_end(self) -> list[Any]:
        return [number(self._recorder, node) for node in (self._clock.start, self._clock.end)]

    def growth(self, name: str | None) -> Any:
        self.grown.add("fund" if name is None else f"fund:{name}")
        start, end = self._start_and_end()
        return self.whole.fund(end, name) / self.whole.fund(start, name)

    def assumption(self, name: str, policy: object) -> Any:
        start = number(self._recorder, self._clock.start)
        value = attrs.evolve(self.whole._asker(policy, start), has_moved_on=True).assumed(name)
        if type(value) is not StandIn:
            return float(value)
        return value if value.is_random else value.item().handed_over(("assumption", name))

    def chance_of_death(self) -> Any:
        start, end = self._start_and_end()
        chance = self.whole.of_a_life(Dying, None, self._age, end, start)
        return chance if chance.is_random else chance.item()


class _AnyDates(Scenario):
    """A scenario whose dates and ages may be stand-ins.

    Attributes:
        read_basis: Whether the step has asked for the basis itself.
        read_a_price: Whether it has asked for any price.
        bond_indices: For each tenor of `bond_growth`, the market's name for the price that gave it.
    """

    def __init__(
        self,
        recorder: Recorder,
        clock: Clock,
        basis: Basis,
        changing: Collection[str],
        node_of: Callable[[FixedKey], int],
    ) -> None:
        super().__init__(basis, _NoSource(recorder))
        self._recorder = recorder
        self._clock = clock
        self._changing = changing
        self._node_of = node_of
        self.read_basis = False
        self.read_a_price = False
        self.bond_indices: dict[float, str | None] = {}

    @property
    def basis(self) -> Basis:
        self._recorder.plain_values([self._clock.basis], "")
        self.read_basis = True
        return super().basis

    def _asker(self, contract: object, times: Array) -> Asker:
        fixed_offset = functools.partial(self._fixed_offset, contract)
        return attrs.evolve(super()._asker(contract, times), fixed_offset=fixed_offset)

    def _fixed_offset(self, policy: Any, axis: Axis) -> Any:
        """Return the input for a key that never changes, so that its kind and its values need not split a family."""
        root, is_field = axis.name.partition(".")[0], policy is not None and has_field(policy, axis.name)
        if root == TIME or root in MOVES_ON or root in self._changing:
            return None
        if is_field and root not in attrs.fields_dict(type(policy)):  # A property may be made of anything.
            return None
        return number(self._recorder, self._node_of(FixedKey(axis, is_field)))

    def looked_up(self, look_up: LookUp, first: int, *arguments: Any) -> Any:
        """Return a look-up for each entry of some arguments, with an axis of paths."""
        recorder, graph = self._recorder, self._recorder.graph
        arrays = [StandIn(recorder, 0).lift(each) for each in arguments]
        if any(array.is_random for array in arrays):
            recorder.refuse("it uses a random value as a date or an age")
        columns = np.broadcast_arrays(*(array.codes >> 1 for array in arrays))
        nodes = [
            graph.apply(look_up, functools.reduce(functools.partial(graph.apply, and_then), earlier, first), last)
            for *earlier, last in zip(*(column.ravel().tolist() for column in columns), strict=True)
        ]
        paths = np.arange(2 if graph.varies[first] & PATH else 1)
        return StandIn(recorder, 2 * np.reshape(nodes, (*columns[0].shape, 1)) + paths)

    def of_a_life(self, kind: type[Survival], life: str | None, *arguments: Any) -> Any:
        """Return a look-up in the mortality of a life."""
        clock, is_random = self._clock, bool(mortality_of(self._basis, life)._drivers)
        first = self._recorder.graph.apply(and_then, clock.paths, clock.basis) if is_random else clock.basis
        return self.looked_up(kind(life, is_random), first, *arguments)

    def _require(self, holds: Any) -> None:
        if not np.all(holds):
            self._recorder.refuse("it reads a date that is out of order")

    def _dates(self, t: Any, *, is_known: bool = False) -> Any:
        """Return a date, once it is seen to be today or later, and perhaps no later than the period's end."""
        date, end = StandIn(self._recorder, 0).lift(t), number(self._recorder, self._clock.end)
        if date.ndim or date.codes.item() >> 1 not in (self._clock.start, self._clock.end):
            self._require((date >= 0) & (date <= end + SAME_DATE) if is_known else date >= 0)
        return date

    def _price(self, name: str, t: ArrayLike) -> Any:
        self.read_a_price = True
        return self.looked_up(Price(name), self._clock.paths, self._dates(t, is_known=True))

    def _bond(self, name: str, t: Any, maturity: Any) -> Any:
        self.read_a_price = True
        t = self._dates(t, is_known=True)
        self._require(t.lift(maturity) >= t - SAME_DATE)
        return self.looked_up(Price(name), self._clock.paths, t, np.maximum(maturity, t))

    def spot_rate(self, t: Any, tenor: Any) -> Any:
        tenor = self._dates(tenor)
        self._require(tenor > 0)
        return np.log(self.bond(t, t + tenor)) / -tenor[..., None]

    def bond_growth(self, start: Any, end: Any, tenor: float) -> Any:
        index = self.bond_indices[float(tenor)] = bond_index_of(self._basis.market, float(tenor))
        if index is not None:
            return self._price(index, end) / self._price(index, start)
        maturity = self._dates(start) + tenor
        return self.bond(end, maturity) / self.bond(start, maturity)

    def survival(self, age: float, t: ArrayLike, *, alive_at: float | None = None, life: str | None = None) -> Any:
        self._require(np.ndim(age) == 0 and (alive_at is None or np.ndim(alive_at) == 0))
        is_random = bool(mortality_of(self._basis, life)._drivers)
        if alive_at is None:
            return self.of_a_life(Survival, life, age, self._dates(t, is_known=is_random))
        return self.of_a_life(Survival, life, age, self._dates(t), self._dates(alive_at, is_known=is_random))


class _NoSource:
    """Refuses what reaches past the scenario's own methods."""

    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder

    def _refuse(self, *_: object) -> NoReturn:
        self._recorder.refuse("it observes a price continuously")

    price = lives = uniform = stop = _refuse
