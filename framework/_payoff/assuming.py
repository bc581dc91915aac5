"""Looking an assumption up for a policy. The keys may be numbers, arrays or stand-ins."""

import difflib
import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from framework._core.arrays import SAME_DATE
from framework._core.later_terms import built_in
from framework._core.leaving import is_followed
from framework._payoff.assumption import Assumption, Axis, Cells
from framework._payoff.basis import Basis, assumptions_of, columns_of
from framework._payoff.parts import parts_of, put_together

TIME = "time"
MOVES_ON = {"age": 1, "duration": 1, "term": -1}
"""The fields that change with time, and by how much in a year."""

_MOST_KEYS_LISTED = 8


def has_field(policy: Any, name: str) -> bool:
    """Say whether a contract has a field or a property of a name, which may go on with dots."""
    root = name.partition(".")[0]
    is_declared = attrs.has(type(policy)) and root in attrs.fields_dict(type(policy))
    return is_declared or hasattr(type(policy), root) or root in getattr(policy, "__dict__", ())


def field_of(policy: Any, name: str) -> Any:
    """Return a field as the product means it, even if a subclass has taken the name for its own ends."""
    if name in getattr(policy, "_taken_terms", ()):
        return built_in(policy, name)
    try:
        return operator.attrgetter(name)(policy)
    except AttributeError as error:
        raise ValueError(f"an assumption goes by {name!r}, but {error}") from error


@attrs.frozen(kw_only=True)
class Asker:
    """A policy at some time.

    Attributes:
        policy: Its contract, if it has given that.
        has_moved_on: Whether that is as it stands at the time, or else as it stands today.
        fixed_offset: May give the offset along an axis, in place of a key.
        is_made_up: Whether the paths are made up for a check, and so may take a random key below the first.
    """

    basis: Basis
    policy: Any
    time: Any
    has_moved_on: bool
    fixed_offset: Callable[[Axis], Any] = lambda axis: None
    is_made_up: bool = False

    def assumed(self, name: str) -> Any:
        """Return an assumption, or raise if the basis or its table lacks it."""
        assumption = assumption_of(self.basis, name)
        if not isinstance(assumption, Assumption):
            return assumption
        axes, cells = assumption._grid
        cell, keys = 0.0, dict[Axis, Any]()
        for axis in axes:
            if (offset := self.fixed_offset(axis)) is None:
                keys[axis] = self._key(name, axis)
            else:
                cell = cell + offset
        value = _in_cells(cells, cell, list(keys.items()))
        if not is_followed(value) and np.isnan(value).any():
            raise ValueError(_why_missing(name, keys, value))
        return value

    def _key(self, name: str, axis: Axis) -> Any:
        by, columns = axis.name, columns_of(self.basis)
        if by == TIME:
            return self.time
        is_field = self.policy is not None and has_field(self.policy, by)
        if not is_field and by not in columns:
            raise ValueError(f"the assumption {name!r} goes by {by!r}, {self._lack(by)}")
        if is_field and not self.has_moved_on and _is_a_property(self.policy, by):
            keys = [field_of(_moved_on(self.policy, time), by) for time in np.ravel(self.time).tolist()]
            by_time = np.stack(keys if axis.is_banded else [np.array(each, object) for each in keys])
            return by_time.reshape(np.shape(self.time))
        key: Any = field_of(self.policy, by) if is_field else columns[by]
        if by in MOVES_ON and not (is_field and self.has_moved_on) and not isinstance(key, str | None):
            return key + MOVES_ON[by] * self.time
        if self.is_made_up and axis.is_banded and isinstance(key, np.ndarray):
            return np.maximum(key, axis.keys[0])
        return key

    def _lack(self, by: str) -> str:
        if self.policy is None:
            return "so give the contract too, as in scenario.assumption(name, t, self)"
        return (
            f"which is no field of {type(self.policy).__name__} and no kept column of the policy. Give "
            f"Policy(columns={{{by!r}: ...}}) or read_policies(keep=[{by!r}])"
        )


def _is_a_property(policy: Any, name: str) -> bool:
    return isinstance(getattr(type(policy), name.partition(".")[0], None), property)


def _moved_on(policy: Any, years: float) -> Any:
    """Return a contract with its clock moved on, for its properties to read."""
    parts = parts_of(policy) or {}
    clock = {name: parts[name] + way * years for name, way in MOVES_ON.items() if parts.get(name) is not None}
    return put_together(type(policy), parts | clock)


def assumption_of(basis: Basis, name: str) -> float | Assumption:
    """Return a number or a table by its name."""
    known = assumptions_of(basis)
    if name not in known:
        close = difflib.get_close_matches(str(name), known, 1)
        advice = f"Did you mean {close[0]!r}?" if close else f"Give it assumptions={{{name!r}: ...}}"
        raise ValueError(f"the basis has no assumption {name!r}. {advice}")
    return known[name]


def _in_cells(cells: Cells, cell: Any, keys: Sequence[tuple[Axis, Any]]) -> Any:
    """Return the numbers at a cell so far, moved along by some more keys."""
    if not keys:
        return cell.through(cells) if is_followed(cell) else cells(cell)
    (axis, key), *others = keys
    if not is_followed(key):
        return _in_cells(cells, cell + (axis(key) if isinstance(key, np.ndarray) else axis.offset_of(key)), others)
    if not getattr(key, "is_random", True):
        return _in_cells(cells, cell + key.through(axis), others)

    # Compiled code has no tables, so a key that differs by path is compared with each of the axis's own.
    if not axis.is_banded or np.any(key < axis.keys[0] - SAME_DATE):
        raise ValueError(f"a random {axis.name} is not among the keys of an assumption")
    at = functools.partial(_in_cells, cells, keys=others)
    value = at(cell) + 0 * key
    for start, offset in zip(axis.keys[1:], axis.offsets[1:].tolist(), strict=True):
        value = np.where(key >= start - SAME_DATE, at(cell + offset), value)
    return value


def _why_missing(name: str, keys: Mapping[Axis, Any], value: Any) -> str:
    def at_fault(key: Any) -> Any:
        return np.broadcast_to(key, value.shape)[np.isnan(value)].tolist()[0] if isinstance(key, np.ndarray) else key

    found = {axis: at_fault(key) for axis, key in keys.items()}
    shown = {axis.name: format(key, ".10g") if isinstance(key, float) else repr(key) for axis, key in found.items()}
    place = ", ".join(map("=".join, shown.items()))
    missing = f"the assumption {name!r} has no value for {place}"
    for axis, key in found.items():
        if axis.offset_of(key) < 0 and axis.is_banded:
            return f"{missing}: its keys for {axis.name} are numbers from {axis.keys[0]:g}"
        if axis.offset_of(key) < 0:
            more = ", ..." * (len(axis.keys) > _MOST_KEYS_LISTED)
            return f"{missing}: its keys for {axis.name} are {repr(axis.keys[:_MOST_KEYS_LISTED])[1:-1]}{more}"
    return missing
