"""One run of a payoff on stand-ins, and all the ways in which it might have noticed that they are not numbers.

| It | So |
|---|---|
| Uses a term as a key, or gives it to a library | It runs again with that term as a plain number |
| Asks what a value is, as `type(x)` does | It runs again with every term as a plain number |
| Reads a field that was withheld, or can tell a part from its copy | The family is split, and each part runs again |
| Catches an error, draws random numbers, or keeps a stand-in | It is not recorded |
"""

import types
import weakref
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

import numpy as np

from framework._checks.code import Code
from framework._compiler.evaluation import Evaluator
from framework._compiler.graph import NotRecordable
from framework._core.errors import Unsupported
from framework._recording.families import Family
from framework._recording.forms import Reading
from framework._tracing.entries import Entries
from framework._tracing.eviction import evict_stand_ins
from framework._tracing.lending import FOLLOWING_NUMPY
from framework._tracing.recorder import EVERY_TERM, Recorder
from framework._tracing.stand_in import StandIn

T = TypeVar("T")

# Stand-ins never cause these, and a payoff meets them just as it would on numbers.
_INNOCENT_ERRORS = (StopIteration, GeneratorExit, LookupError, ArithmeticError, Unsupported)


class RecordAgain(Exception):
    """Something was learnt that changes how the payoff is to be recorded."""


class SplitAgain(Exception):
    """The payoff reads more of its terms than its family's members share."""

    def __init__(self, reading: Reading) -> None:
        self.reading = reading


def attempt(
    run: Callable[[Recorder], T],
    family: Family,
    values: Evaluator,
    plain: set[Hashable],
    conditions: dict[int, float],
) -> T:
    """Return what a run on stand-ins gives, or raise `NotRecordable`, `RecordAgain` or `SplitAgain`.

    Args:
        run: It must keep no stand-in.
        values: Those of the graph's nodes, for the policy that is being recorded.
        plain: The terms to give as plain numbers. It gains any that turn out to be needed so.
        conditions: Gains the value of each node that is used as a plain number, even if the run then fails.
    """
    values.graph.refusal = None
    recorder, plain_before = Recorder(values, plain, conditions), len(plain)
    result, reading = _watched(run, recorder, family)
    refusal, left_behind = values.graph.refusal, weakref.ref(recorder)
    del recorder
    if evict_stand_ins(left_behind):
        refusal = refusal or "it keeps a value from one run to the next"
    if family.is_split_by(family.reading | reading):
        raise SplitAgain(reading)
    if len(plain) > plain_before:
        raise RecordAgain
    if refusal:
        raise NotRecordable(refusal)
    return result  # type: ignore[return-value]


def _watched(run: Callable[[Recorder], T], recorder: Recorder, family: Family) -> tuple[T | None, Reading]:
    """Return the result of a run, and what it shows of how the payoff reads its terms."""

    def before_a_library(frame: types.FrameType) -> None:
        nodes = [node for value in frame.f_locals.values() for node in _sure_nodes_in(value)]
        if nodes:
            recorder.needs_plain(nodes, f"it gives a number that it works out to {frame.f_globals['__name__']}")

    code, graph, result = Code(), recorder.graph, None
    try:
        with np.errstate(all="ignore"), code.watching(FOLLOWING_NUMPY, StandIn(recorder, 0), before_a_library):
            result = run(recorder)
    except (NotRecordable, Exception) as error:  # If the fault is the payoff's own, it shows on plain arrays too.
        graph.refusal = graph.refusal or f"it does what stand-ins do not support: {error}"
    if code.asks_what_a_value_is and recorder.handed_over:
        recorder.plain.add(EVERY_TERM)
    if not all(issubclass(error, _INNOCENT_ERRORS) for error in code.errors):
        graph.refusal = graph.refusal or "it catches an error, which a stand-in may have caused"
    if code.compares_its_own_objects:
        graph.refusal = graph.refusal or "it asks whether two of its own values are one object"
    if code.may_draw:
        graph.refusal = graph.refusal or "it may draw random numbers"
    return result, _reading(code, recorder, family)


def _sure_nodes_in(value: Any, depth: int = 2) -> Iterator[int]:
    kind = type(value)
    for leaf in value.values() if kind is dict else value if kind in (tuple, list) else [value]:
        if type(leaf) in (tuple, list, dict) and depth:
            yield from _sure_nodes_in(leaf, depth - 1)
        elif issubclass(type(leaf), Entries) and not leaf.is_random:
            varies = leaf.recorder.graph.varies
            yield from (node for node in (leaf.codes >> 1).ravel().tolist() if varies[node])


def _reading(code: Code, recorder: Recorder, family: Family) -> Reading:
    in_reach = code.within_reach()
    known = {key: in_reach[key] for key in family.among_the_copied(in_reach)}
    return Reading(None if code.may_read_any_field else frozenset(code.names), frozenset(recorder.touched), known)
