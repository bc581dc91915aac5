"""A table of assumed numbers, and the grid in which it is looked up."""

import functools
import math
import numbers
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import attrs
import numpy as np

from framework._core.arrays import SAME_DATE, Array
from framework._core.leaving import chance_within
from framework._core.parameter import field_error
from framework._results.brief import brief_repr

_MOST_CELLS = 2**24
_WIDEST_WHOLE_KEYS = 4096
_NOWHERE = -float(_MOST_CELLS)  # Whatever is added to it, the cell is not in the grid.


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    return value.item() if isinstance(value, np.generic) else value


def as_number(value: Any) -> Any:
    """Return any finite number as a float, and anything else as it is."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
    return float(value) if is_number else value


def is_number(value: object) -> bool:
    """Say whether `as_number` has made a value."""
    return type(value) is float and math.isfinite(value)


def _as_names(by: Any) -> Any:
    return tuple(by) if isinstance(by, list) else by


def _as_values(values: Any) -> Any:
    return {_plain(key): as_number(value) for key, value in values.items()} if hasattr(values, "items") else values


@attrs.frozen(kw_only=True, repr=False)
class Assumption:
    """A table of numbers for a `Basis`, such as lapse rates by policy year.

    A numeric key holds from itself up to the next, and the last for good. A value below the first key is an error, and
    so is a text that is no key. With several keys, texts are matched first, and then numbers from left to right.

    Attributes:
        by: What it goes by, or a tuple of such: `"time"` from today, a field of the contract such as `"duration"` or
            `"age"`, or a kept column of the policy.
        values: The number for each key, or tuple of keys. Where it is None the table has a gap, which is an error to
            look up.
    """

    by: str | tuple[str, ...] = attrs.field(converter=_as_names)
    values: Mapping[Any, float | None] = attrs.field(converter=_as_values, hash=False)

    def __attrs_post_init__(self) -> None:
        names = self._names
        if not (names and all(isinstance(name, str) and name for name in names) and len(set(names)) == len(names)):
            raise field_error(self, "by", "a name such as 'duration', or a tuple of different names", self.by)
        if not isinstance(self.values, dict) or all(value is None for value in self.values.values()):
            raise field_error(self, "values", "a number for each key, as in {0: 0.1, 5: 0.02}", self.values)
        for key, row, value in zip(self.values, self._rows, self.values.values(), strict=True):
            if not isinstance(row, tuple) or len(row) != len(names) or not all(map(_is_a_key, row)):
                raise field_error(self, "values", f"keyed by one number or text for each of {names}", key)
            if not (value is None or is_number(value)):
                raise field_error(self, f"values[{key!r}]", "a finite number", value)
        self._grid  # noqa: B018 - it refuses a table that is too large

    @property
    def _names(self) -> tuple[str, ...]:
        return self.by if isinstance(self.by, tuple) else (self.by,)

    @property
    def _rows(self) -> list[Any]:
        """The keys of each value, as a tuple."""
        is_bare = len(self._names) == 1
        return [(key,) if is_bare and not isinstance(key, tuple) else key for key in self.values]

    @functools.cached_property
    def _grid(self) -> "AssumptionGrid":
        return _grid_of(self._names, tuple(self._rows), tuple(self.values.values()))

    def __repr__(self) -> str:
        return brief_repr(self)


def _is_a_key(key: object) -> bool:
    return not isinstance(key, tuple) and not (isinstance(key, float) and not math.isfinite(key))


def with_each_value(assumption: float | Assumption, change: Any) -> float | Assumption:
    """Return a number or a table after a change, which takes an array of its values."""
    given = {None: assumption} if not isinstance(assumption, Assumption) else assumption.values
    keys = [key for key, value in given.items() if value is not None]
    changed = np.broadcast_to(change(np.array([given[key] for key in keys])), len(keys)).tolist()
    if not isinstance(assumption, Assumption):
        return float(changed[0])
    return attrs.evolve(assumption, values={**given, **dict(zip(keys, changed, strict=True))})


# A value's cell in the grid is the sum of an offset for each key. Axes and cells are also operations of a graph.


class Axis:
    """The keys that one name has. Calling it gives the offset of each of some numbers.

    Attributes:
        is_banded: Whether each key holds up to the next. If not, only the very key is found.
        keys: In rising order, if it is banded.
    """

    def __init__(self, name: str, keys: Sequence[Hashable], stride: int) -> None:
        self.name = name
        self.is_banded = _are_bands(keys)
        self.keys: list[Any] = sorted(keys) if self.is_banded else list(keys)
        self.offsets = stride * np.arange(len(keys), dtype=float)
        self.places = {key: place for place, key in enumerate(self.keys)}
        self.written = "place_of({})"
        if self.is_banded:
            self._edges = np.append(np.array(self.keys, dtype=float) - SAME_DATE, np.inf)
            self._between_edges = np.concatenate([[_NOWHERE], self.offsets, [_NOWHERE]])

    def __call__(self, values: Any) -> Any:
        if not self.is_banded:
            return np.vectorize(self.offset_of, otypes=[float])(values)[()]
        if self._by_whole_number is None:
            return self._searched(values)
        with np.errstate(invalid="ignore"):  # What is not a number turns into a place before the first.
            places = np.minimum(values + (1 + SAME_DATE - self.keys[0]), _WIDEST_WHOLE_KEYS + 1).astype(np.intp)
        return self._by_whole_number.take(places, mode="clip")

    def _searched(self, values: Any) -> Any:
        return self._between_edges[self._edges.searchsorted(values, side="right")]

    @functools.cached_property
    def _by_whole_number(self) -> Array | None:
        """The offset of each whole number from just below the first key, which is far quicker than a search."""
        first, last = self.keys[0], self.keys[-1]
        if last - first > _WIDEST_WHOLE_KEYS or any(key % 1 for key in self.keys):
            return None
        return np.asarray(self._searched(np.arange(first - 1, last + 1)))

    def offset_of(self, key: Any) -> float:
        """Return the offset of one key of any kind."""
        if self.is_banded:
            return float(self._searched(key)) if isinstance(key, numbers.Real | np.bool_) else _NOWHERE
        is_known = isinstance(key, Hashable) and key in self.places
        return float(self.offsets[self.places[key]]) if is_known else _NOWHERE

    def offsets_of(self, keys: Sequence[Any]) -> Array:
        """Return those of many."""
        kinds = set(map(type, keys))
        if self.is_banded and kinds <= {float, int, bool}:
            return np.asarray(self(np.array(keys, dtype=float)))
        offset_of = functools.cache(self.offset_of) if kinds == {str} else self.offset_of
        return np.fromiter(map(offset_of, keys), float, len(keys))


def _are_bands(keys: Sequence[Hashable]) -> bool:
    """A lone True or False is no band, since the other must not fall into it."""
    return all(isinstance(key, int | float) for key in keys) and not (len(keys) == 1 and type(keys[0]) is bool)


class Cells:
    """The numbers of a grid. Calling it gives that of each of some cells, or NaN where there is none."""

    may_fail: ClassVar[bool] = True
    written: ClassVar[str] = "assumption_at({})"

    def __init__(self, numbers: Array) -> None:
        self._numbers = np.append(np.nan, numbers)
        self._within: dict[float, Cells] = {}

    def __call__(self, cells: Any) -> Any:
        return self._numbers.take(np.add(cells, 1).astype(np.intp), mode="clip")

    def within(self, years: float) -> "Cells":
        """Return the chances of leaving within some years, if these are yearly ones."""
        if years not in self._within:
            self._within[years] = Cells(chance_within(self._numbers[1:], years))
        return self._within[years]


class AssumptionGrid(NamedTuple):
    """A table with a cell for every combination of its keys."""

    axes: tuple[Axis, ...]
    cells: Cells


@functools.lru_cache(maxsize=256)
def _grid_of(
    names: tuple[str, ...], rows: tuple[tuple[Any, ...], ...], values: tuple[float | None, ...]
) -> AssumptionGrid:
    """Equal tables get the very same grid, so that one recording serves them all."""
    columns = dict(zip(names, zip(*rows, strict=True), strict=True))
    keys = {name: list(dict.fromkeys(column)) for name, column in columns.items()}
    texts_first = sorted(names, key=lambda name: _are_bands(keys[name]))
    shape = [len(keys[name]) for name in texts_first]
    if math.prod(shape) > _MOST_CELLS:
        sizes = " by ".join(f"{size:,}" for size in shape)
        raise ValueError(f"an Assumption by {names} has {sizes} keys; the limit is {_MOST_CELLS:,} combinations")
    axes = [Axis(name, keys[name], math.prod(shape[place + 1 :])) for place, name in enumerate(texts_first)]

    row_at = np.full(shape, -1)
    row_at[tuple([axis.places[key] for key in columns[axis.name]] for axis in axes)] = np.arange(len(rows))
    for place in reversed(range(len(axes))):
        if axes[place].is_banded:
            row_at = _held_up_to_the_next(row_at, place)
    return AssumptionGrid(tuple(axes), Cells(np.array([*values, None], dtype=float)[row_at.ravel()]))


def _held_up_to_the_next(row_at: Array, axis: int) -> Array:
    """Give each key of an axis that has no rows, beside the same earlier keys, those of the last that has."""
    is_given = (row_at >= 0).any(axis=tuple(range(axis + 1, row_at.ndim)))
    last_given = np.maximum.accumulate(is_given * np.arange(row_at.shape[axis]), axis=-1)
    return np.take_along_axis(row_at, last_given.reshape(last_given.shape + (1,) * (row_at.ndim - axis - 1)), axis)
