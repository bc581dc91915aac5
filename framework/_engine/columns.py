"""Giving each policy's basis the kept columns that its assumptions go by."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from framework._core.identity import distinct
from framework._payoff.assuming import MOVES_ON, TIME, field_of, has_field
from framework._payoff.assumption import Assumption, Axis
from framework._payoff.basis import AssumptionsOfAPolicy, Basis, assumptions_of, columns_of
from framework._payoff.contract import Contract

Columns = Mapping[str, Hashable]


class ColumnsInAPool(dict[str, Hashable]):
    """The columns by which a book lists a part of a pool. Its basis is the whole pool's, and goes by `of_the_pool`."""

    of_the_pool: Columns


def with_columns(bases: Sequence[Basis], contracts: Sequence[Contract], columns: Sequence[Columns]) -> Sequence[Basis]:
    """Return a basis for each policy. Policies that shared one still do, if their columns find the same keys.

    A pool's members keep the columns of the pool's basis, where they have none of that name.
    """
    axes = _axes_by_name(bases)
    if not axes:
        return bases
    columns = [own.of_the_pool if type(own) is ColumnsInAPool else own for own in columns]
    kept = set[str]().union(*columns)
    names = [name for name in axes if name in kept and name != TIME]
    if not names:
        return bases
    for name in names:
        _require_one_meaning(name, contracts, columns)
    keys = [_what_tables_see(name, axes[name], columns) for name in names]
    shared: dict[object, Basis] = {}
    found = []
    for basis, own, key in zip(bases, columns, zip(map(id, bases), *keys, strict=True), strict=True):
        if key not in shared:
            assumptions = AssumptionsOfAPolicy(assumptions_of(basis))
            assumptions.columns = {**columns_of(basis), **{name: own[name] for name in names if name in own}}
            shared[key] = attrs.evolve(basis, assumptions=assumptions)
        found.append(shared[key])
    return found


def _axes_by_name(bases: Sequence[Basis]) -> dict[str, list[Axis]]:
    assumed = (each for basis in distinct(bases) for each in assumptions_of(basis).values())
    tables = [each for each in assumed if isinstance(each, Assumption)]
    axes: dict[str, list[Axis]] = {}
    for axis in dict.fromkeys(axis for table in tables for axis in table._grid.axes):
        axes.setdefault(axis.name, []).append(axis)
    return axes


def _what_tables_see(name: str, axes: Sequence[Axis], columns: Sequence[Columns]) -> Sequence[Hashable]:
    """Return the offsets that each policy's column has. One that is no key stays as it is, for the error to name."""
    cells: list[Any] = [own.get(name, _what_tables_see) for own in columns]
    offsets = np.array([axis.offsets_of(cells) for axis in axes]).T
    is_exact = name in MOVES_ON
    pairs = zip(offsets.tolist(), cells, strict=True)
    return [repr(cell) if is_exact or min(row) < 0 else tuple(row) for row, cell in pairs]


def _require_one_meaning(name: str, contracts: Sequence[Contract], columns: Sequence[Columns]) -> None:
    kinds = {type(contract): contract for contract in contracts}
    with_the_field = {kind for kind, contract in kinds.items() if has_field(contract, name)}
    for place, (contract, own) in enumerate(zip(contracts, columns, strict=True)) if with_the_field else ():
        if type(contract) in with_the_field and name in own and own[name] != field_of(contract, name):
            raise ValueError(
                f"an assumption goes by {name!r}, which is both a field and a kept column of the policy at position "
                f"{place}: one is {field_of(contract, name)!r}, and the other {own[name]!r}. Fill the field from the "
                f"column, as with read_policies(columns={{{name!r}: heading}}), or keep it under another name"
            )
