"""A policy as its steps have left it, with its fields as plain numbers."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from framework._core.errors import Unsupported
from framework._payoff.contract import Contract
from framework._payoff.parts import leaves_of, with_leaves
from framework._payoff.position import carried_names, moved_on
from framework._payoff.stepping import Stepping


def after_its_steps(contract: Any, stepping: Stepping, years: float) -> Contract:
    """Return a policy with the fields that its steps have left, and its clock moved on."""
    kind: type = type(contract)
    position = with_leaves(stepping.position, lambda _, leaf: as_plain_number(leaf))
    clock = {name: float(each) for name, each in moved_on(contract, stepping.term, years).items()}
    if contract.term is None and years % 1 == 0 and stepping.term > years:
        del clock["term"]
    fields = attrs.fields_dict(kind)
    terms = {name: position[name] for name in stepping.changed if name in fields} | clock
    older: Contract = attrs.evolve(contract, **{fields[name].alias or name: value for name, value in terms.items()})
    for name in carried_names(kind):
        if not are_alike(getattr(older, name), position[name]):
            raise Unsupported(
                f"{kind.__name__} carries {name}, which none of its fields would hold on a later date. Make it a "
                "field, or override rolled_forward()"
            )
    return older


def as_plain_number(leaf: Any) -> Any:
    return leaf.item() if isinstance(leaf, np.ndarray | np.generic) and leaf.size == 1 else leaf


def are_alike(first: Any, second: Any) -> bool:
    def same(one: Any, other: Any) -> bool:
        return math.isclose(one, other, rel_tol=1e-12) if isinstance(one, float) else bool(np.all(one == other))

    ones: Mapping[Any, Any] = dict(leaves_of(first))
    others = dict(leaves_of(second))
    return ones.keys() == others.keys() and all(same(ones[route], others[route]) for route in ones)
