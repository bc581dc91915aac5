"""A NumPy that makes stand-ins, lent to a payoff's module while the payoff is being recorded.

NumPy's protocols do not reach the functions that make arrays. `np.zeros(shape)` gives a plain array, which cannot take
a stand-in for a row, and `math.exp` needs a plain number. When a payoff runs into that, it is run again with its
module's names for those functions replaced. The replacements are the originals to any other thread, and are taken
back when the run ends. NumPy itself is never changed.
"""

import contextlib
import contextvars
import math
import threading
import types
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from framework._recording.entries import FLOAT, TRUTH, WHOLE, holds_entries
from framework._recording.functions import FUNCTIONS, filled
from framework._recording.recorder import Recorder
from framework._recording.stand_in import StandIn

_current: contextvars.ContextVar[StandIn | None] = contextvars.ContextVar("run", default=None)
_one_at_a_time = threading.RLock()


def _full(run: StandIn, shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    if dtype is not None and np.dtype(dtype) not in (FLOAT, WHOLE, TRUTH):
        return NotImplemented
    return filled(run, shape, fill_value, dtype)


def _as_array(run: StandIn, value: Any, dtype: Any = None, *, copy: bool | None = None) -> Any:
    if not holds_entries(value):
        return NotImplemented
    array = run.lift(value)
    array = array.with_codes(array.codes)
    return array.astype(dtype or array.dtype, copy=bool(copy))


def _of_one_number(function: np.ufunc) -> Callable[..., Any]:
    def rule(run: StandIn, *numbers: Any) -> Any:
        if len(numbers) != function.nin or not holds_entries(numbers):
            return NotImplemented
        return function(*(run.lift(number).astype(float) for number in numbers)).item()

    return rule


_RULES: dict[Any, Callable[..., Any]] = {
    np.zeros: lambda run, shape, dtype=float: _full(run, shape, 0, dtype),
    np.empty: lambda run, shape, dtype=float: _full(run, shape, 0, dtype),
    np.ones: lambda run, shape, dtype=float: _full(run, shape, 1, dtype),
    np.full: _full,
    **{each: FUNCTIONS[each] for each in (np.zeros_like, np.empty_like, np.ones_like, np.full_like)},
    **dict.fromkeys([np.asarray, np.asanyarray, np.ascontiguousarray], _as_array),
    np.array: lambda run, value, dtype=None, *, copy=True: _as_array(run, value, dtype, copy=copy),
    **{getattr(math, name): _of_one_number(getattr(np, name)) for name in ("exp", "expm1", "log", "log1p", "sqrt")},
    math.pow: _of_one_number(np.power),
}


def _replacement(original: Any) -> Callable[..., Any]:
    def call(*arguments: Any, **options: Any) -> Any:
        run = _current.get()
        result = NotImplemented if run is None else _RULES[original](run, *arguments, **options)
        return original(*arguments, **options) if result is NotImplemented else result

    return call


def _taking_lists(original: Any) -> Any:
    """NumPy does not look inside a list for stand-ins, as in `np.max([a, b], axis=0)`."""

    def call(*arguments: Any, **options: Any) -> Any:
        run = _current.get()
        if run is not None and arguments and holds_entries(arguments[0]):
            arguments = (run.lift(arguments[0]), *arguments[1:])
        return original(*arguments, **options)

    return call


class _FoldingLists:
    """A function such as `np.maximum`, whose `reduce` and `accumulate` take lists of stand-ins."""

    def __init__(self, function: np.ufunc) -> None:
        self._function = function
        self.reduce = _taking_lists(function.reduce)
        self.accumulate = _taking_lists(function.accumulate)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self._function(*arguments, **options)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._function, name)


def _like(module: types.ModuleType) -> types.ModuleType:
    twin = types.ModuleType(module.__name__)
    vars(twin).update({name: _REPLACEMENTS.get(id(item), item) for name, item in vars(module).items()})
    return twin


_TAKE_LISTS: list[Any] = [np.sum, np.prod, np.max, np.min, np.amax, np.amin, np.mean, np.average, np.any, np.all]
_TAKE_LISTS += [
    np.cumsum,
    np.cumprod,
    np.diff,
    np.sort,
    np.dot,
    np.transpose,
    np.atleast_1d,
    np.shape,
    np.ndim,
    np.size,
]
_REPLACEMENTS: dict[int, Any] = {id(original): _replacement(original) for original in _RULES}
_REPLACEMENTS |= {id(original): _taking_lists(original) for original in _TAKE_LISTS}
_REPLACEMENTS |= {id(each): _FoldingLists(each) for each in (np.add, np.multiply, np.maximum, np.minimum)}
_REPLACEMENTS |= {id(module): _like(module) for module in (np, math)}


@contextlib.contextmanager
def lent_to(modules: Iterable[dict[str, Any]], recorder: Recorder) -> Iterator[None]:
    """Replace NumPy and `math` in the globals of some modules, for one run."""
    with _one_at_a_time:
        replaced = [
            (names, name, item) for names in modules for name, item in list(names.items()) if id(item) in _REPLACEMENTS
        ]
        token = _current.set(StandIn(recorder, 0))
        try:
            for names, name, item in replaced:
                names[name] = _REPLACEMENTS[id(item)]
            yield
        finally:
            _current.reset(token)
            for names, name, item in replaced:
                names[name] = item
