"""Sorting the policies of a job by their ids or their kept columns."""

import contextlib
import itertools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

_ID, _PRODUCT = "id", "product"


def kept_columns(kept: Sequence[Mapping[str, Hashable]]) -> dict[str, list[Hashable]]:
    """Return each column that any policy keeps, with None where a policy has none or NaN."""

    def cells(heading: str) -> list[Hashable]:
        found = (own.get(heading) for own in kept)
        return [None if isinstance(cell, float) and cell != cell else cell for cell in found]

    return {heading: cells(heading) for heading in dict.fromkeys(itertools.chain.from_iterable(kept))}


def places_by(
    headings: Sequence[str], ids: Sequence[Hashable], class_names: Sequence[str], kept: Mapping[str, Sequence[Hashable]]
) -> dict[Any, list[int]]:
    """Return the places of the policies that agree in some columns, by their cell or their tuple of cells."""

    def column(heading: str) -> Sequence[Hashable]:
        if heading == _PRODUCT:
            products = zip(kept.get(heading, class_names), class_names, strict=True)
            return [name if cell is None else cell for cell, name in products]
        if heading not in kept and heading != _ID:
            choices = ", ".join(map(repr, dict.fromkeys([_PRODUCT, *kept, _ID])))
            raise ValueError(
                f"no policy has a column {heading!r}; choose from {choices}, or keep it with read_policies(keep=...)"
            )
        return kept.get(heading, ids)

    if not headings:
        raise ValueError("by needs the heading of a kept column, such as 'product'")
    columns = list(map(column, headings))
    groups: dict[Any, list[int]] = {}
    for place, key in enumerate(columns[0] if len(columns) == 1 else zip(*columns, strict=True)):
        groups.setdefault(key, []).append(place)
    with contextlib.suppress(TypeError):  # Keys of mixed kinds stay in the book's order.
        return dict(sorted(groups.items()))
    return groups
