"""Plain arrays that notice how a payoff treats their axis of paths.

Most misuse of that axis shows as soon as the paths are shuffled. Two kinds do not. A test on all paths together, such
as `fund.min() < 0.6`, comes out the same on any large set of them. And survival under a fixed table has an axis of
length 1, along which NumPy will do anything without complaint.
"""

import ast
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from framework._checks.code import statement_at
from framework._checks.loan import Loan
from framework._checks.rehearsal import Rehearsal
from framework._core.arrays import Array
from framework._payoff.choice import Choice, Outcome
from framework.mortality._model import Lives, MortalityModel

_ALONG_THE_PATHS = (
    "runs {function} along the axis of paths, which for survival under a fixed table has length 1. Give axis=0 to "
    "run along the dates"
)
_SQUARE = (
    "multiplies a column, such as survival, by a flat vector, which makes a square, and then adds that up. Combine "
    "them as `weights @ values` or `weights[:, None] * values`"
)
_FRACTIONS_DROPPED = (
    "puts fractions into an array of whole numbers, which drops them. Make the array of floats, as in "
    "np.full(shape, 100.0), or give it dtype=int if that is meant"
)
THIRD_OPERAND = (
    "gives np.maximum or np.minimum three arguments, and NumPy overwrites the third without comparing it. Nest two "
    "calls, or write out= if that is meant"
)
# Functions that run along an axis: the place of that argument, and its default.
_AXES: dict[Any, tuple[int, int | None]] = {np.diff: (2, -1), np.sort: (1, -1), np.argsort: (1, -1), np.fliplr: (1, -1)}
_AXES |= {np.trapezoid: (3, -1), np.flip: (1, None), np.roll: (2, None)}


class Watcher:
    """A source of watched arrays.

    Attributes:
        pooled: Whether the payoff has reduced the paths to one number. It may have been harmless, as in an `assert`.
        misuse: What it has done wrong with a column, if anything. The result of that is spoilt, so that the cash
            flows which take it can be told.
        slip: Something else that it has done, which is always a mistake.
        buffers: The arrays that it has made only to write to.
    """

    is_made_up = True

    def __init__(self, paths: Rehearsal) -> None:
        self._paths = paths
        self.width = len(paths.numbers)
        self.pooled = False
        self.misuse: str | None = None
        self.slip: str | None = None
        self.buffers: list[Array] = []

    def watched(self, values: Any) -> Any:
        """Return an array that has an axis of paths as one that is watched, and anything else as it is."""
        if type(values) is not np.ndarray:
            return values
        if self.width in values.shape:
            return _Watched.of(values, _ByPath, self)
        return _Watched.of(values, _Column, self) if values.shape[-1:] == (1,) else values

    def spoilt(self, result: Any, misuse: str) -> Any:
        """Note a misuse, and return another result than NumPy's."""
        self.misuse = misuse
        return np.asarray(result) * 0.7 + 0.1 if np.asarray(result).dtype.kind == "f" else np.flip(result)

    def price(self, name: str, t: Array, maturity: Array) -> Any:
        return self.watched(self._paths.price(name, t, maturity))

    def lives(self, mortality: MortalityModel, until: float) -> Lives:
        return _WatchedLives(self._paths.lives(mortality, until), self)

    def uniform(self, t: float) -> Array:
        return self._paths.uniform(t)

    def stop(self, choice: Choice) -> Outcome:
        return self._paths.stop(choice)


class _WatchedLives:
    def __init__(self, lives: Lives, watcher: Watcher) -> None:
        self._lives = lives
        self._watcher = watcher

    def survival(self, age: float, t: Array) -> Any:
        return self._watcher.watched(self._lives.survival(age, t))

    def outlook(self, age: float, t: float, horizons: Array) -> Any:
        return self._watcher.watched(self._lives.outlook(age, t, horizons))


class _Watched(np.ndarray[Any, Any]):
    watcher: Watcher

    @staticmethod
    def of(values: Array, kind: type["_Watched"], watcher: Watcher) -> Any:
        view = values.view(kind)
        view.watcher = watcher
        return view

    def __array_finalize__(self, source: Any) -> None:
        self.watcher = getattr(source, "watcher", None)  # type: ignore[assignment]


class _ByPath(_Watched):
    """Values with one entry for each path."""

    def _note(self, result: Any) -> None:
        width = self.watcher.width
        if width in self.shape and isinstance(result, np.ndarray | np.generic) and width not in result.shape:
            self.watcher.pooled = True

    def __getitem__(self, key: Any) -> Any:
        part = super().__getitem__(key)
        self._note(part)
        return part

    def __iter__(self) -> Iterator[Any]:
        return (self[row] for row in range(len(self)))

    def tolist(self) -> Any:
        self.watcher.pooled |= self.watcher.width in self.shape
        return super().tolist()

    def __array_wrap__(self, result: Any, context: Any = None, return_scalar: bool = False) -> Any:
        self._note(result)
        return result[()] if not result.ndim else self.of(result, _ByPath, self.watcher)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        result = super().__array_function__(function, types, arguments, options)
        self._note(result)
        return self.watcher.watched(result)


class _Column(_Watched):
    """Values that are the same on all paths, or what has been made of them.

    Attributes:
        square: Whether it came of a column and a flat vector, and has not since been masked or picked from.
    """

    square = False

    def _is_along_paths(self, axis: Any) -> bool:
        return self.ndim > 1 and self.size > 1 and self.shape[-1] == 1 and axis in (-1, self.ndim - 1)

    def _makes_a_square(self, operands: tuple[Any, ...]) -> bool:
        others = [each for each in operands if each is not self]
        if self.square:
            return all(np.ndim(each) < 2 or np.shape(each)[-1] == 1 for each in others)
        rows = len(self) if self.ndim == 2 and self.shape[1] == 1 else 0
        flat = any(np.shape(each) == (rows,) and not isinstance(each, _Watched) for each in others)
        return flat and rows not in (0, 1, self.watcher.width)

    def _as_square(self, values: Array) -> Any:
        square = self.of(values, _Column, self.watcher)
        square.square = True
        return square

    def __getitem__(self, key: Any) -> Any:
        part = super().__getitem__(key)
        return self._as_square(part) if self.square and isinstance(key, slice) else part

    def __iter__(self) -> Iterator[Any]:
        return iter(self.watcher.spoilt(self, _SQUARE)) if self.square else (self[row] for row in range(len(self)))

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *operands: Any, **options: Any) -> Any:
        if "out" in options:
            options["out"] = tuple(map(_unwatched, options["out"]))
        result = getattr(ufunc, method)(*map(_unwatched, operands), **options)
        columns = [each for each in operands if isinstance(each, _Column)]
        if method == "accumulate" and self._is_along_paths(options.get("axis", 0)):
            return self.watcher.spoilt(result, _ALONG_THE_PATHS.format(function="a running total"))
        if method in ("reduce", "accumulate") or ufunc is np.matmul:
            summed = any(column.square for column in columns)
            return self.watcher.spoilt(result, _SQUARE) if summed else self.watcher.watched(result)
        if method == "__call__" and any(column._makes_a_square(operands) for column in columns):
            return self._as_square(result)
        return self.watcher.watched(result)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        result = super().__array_function__(function, types, arguments, options)
        if function is np.where and self._makes_a_square(arguments):
            return self._as_square(result)
        if function in _AXES and arguments and arguments[0] is self:
            place, default = _AXES[function]
            if self._is_along_paths(arguments[place] if len(arguments) > place else options.get("axis", default)):
                return self.watcher.spoilt(result, _ALONG_THE_PATHS.format(function=f"np.{function.__name__}"))
        if function in (np.dot, np.nansum) and self.square:
            return self.watcher.spoilt(result, _SQUARE)
        return self.watcher.watched(result)


def _unwatched(value: Any) -> Any:
    return value.view(np.ndarray) if isinstance(value, _Column) else value


def _holds_watched(value: Any) -> bool:
    return any(map(_holds_watched, value)) if type(value) in (list, tuple) else isinstance(value, _Watched)


class _Wholes(np.ndarray[Any, Any]):
    """An array whose whole numbers NumPy chose, since it was given no type."""

    watcher: Watcher | None = None

    def __array_finalize__(self, source: Any) -> None:
        self.watcher = getattr(source, "watcher", None)

    def __setitem__(self, key: Any, value: Any) -> None:
        given = np.asarray(value)
        if self.watcher and self.dtype.kind == "i" and given.dtype.kind == "f" and np.any(given % 1):
            self.watcher.slip = _FRACTIONS_DROPPED
        super().__setitem__(key, value)


def _watching(function: Any, type_at: int) -> Any:
    """Return the rule for a function that makes an array, given the place of its `dtype` among its arguments."""

    def rule(watcher: Watcher, *arguments: Any, **options: Any) -> Any:
        made = function(*arguments, **options)
        if function in (np.empty, np.empty_like):
            watcher.buffers.append(made := watcher.watched(np.asarray(made)))
        if made.dtype.kind == "i" and made.ndim and len(arguments) <= type_at and "dtype" not in options:
            wholes = made.view(_Wholes)
            wholes.watcher = watcher
            return wholes
        return watcher.watched(made) if watcher.width in made.shape or _holds_watched(arguments[:1]) else made

    return rule


def has_a_third_operand(arguments: tuple[Any, ...], frame: Any, buffers: Sequence[Any] = ()) -> bool:
    """Say whether the third argument of `np.maximum` or `np.minimum` was meant to be compared, and not written to."""
    if len(arguments) < 3 or any(arguments[2] is each for each in (*arguments[:2], *buffers, None)):
        return False
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("framework."):
        frame = frame.f_back
    statement = statement_at(frame)
    is_call_alone = isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Call)
    return not (is_call_alone and len(statement.value.args) == 3 and "imum" in ast.unparse(statement.value.func))  # type: ignore[union-attr]


def _of_two_operands(watcher: Watcher, *arguments: Any, **options: Any) -> Any:
    if has_a_third_operand(arguments, sys._getframe(), watcher.buffers):
        watcher.slip = THIRD_OPERAND
    return NotImplemented


def _pooling_a_list(function: Any) -> Any:
    """NumPy does not tell the arrays inside a list what it does with them, as in `np.min([a, b])`."""

    def rule(watcher: Watcher, values: Any = None, *arguments: Any, **options: Any) -> Any:
        if type(values) not in (list, tuple) or not _holds_watched(values):
            return NotImplemented
        return function(watcher.watched(np.array(values)), *arguments, **options)

    return rule


_TESTS_OF_ALL: list[Any] = [np.min, np.max, np.amin, np.amax, np.nanmin, np.nanmax, np.any, np.all, np.median]
_TESTS_OF_ALL += [np.quantile, np.percentile]
_PLACES_OF_TYPE: dict[Any, int] = {np.full: 2, np.full_like: 2}
_MAKERS: list[Any] = [np.array, np.asarray, np.zeros, np.ones, np.empty, np.zeros_like, np.ones_like, np.empty_like]
_RULES = {
    function: _watching(function, place) for function, place in (dict.fromkeys(_MAKERS, 1) | _PLACES_OF_TYPE).items()
}
_RULES |= {function: _pooling_a_list(function) for function in _TESTS_OF_ALL}
WATCHED_NUMPY = Loan(_RULES | {(function, "__call__"): _of_two_operands for function in (np.maximum, np.minimum)})
