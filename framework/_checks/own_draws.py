"""Whether a payoff's code speaks of random numbers.

One draw a run can take many runs to show, which is too dear to try on every payoff. This only picks those to try.
"""

import contextlib
import functools
import inspect
import types
from collections.abc import Iterable, Iterator
from typing import Any

import attrs

from framework._payoff.contract import Contract

_NAMES_OF_DRAWS = {"random", "default_rng", "rvs", "binomial", "integers", "randint", "normal", "standard_normal"}


def may_draw(contract: Contract) -> bool:
    """Look at a contract's methods, at the functions among its terms, and at the contracts that it is made of."""
    kind = type(contract)
    fields = [getattr(contract, field.name, None) for field in attrs.fields(kind)] if attrs.has(kind) else []
    terms = [*fields, *getattr(contract, "__dict__", {}).values()]
    parts = [part for term in terms for part in (term if isinstance(term, tuple) else [term])]
    return (
        _class_may_draw(type(contract))
        or _speak_of_draws(parts)
        or any(may_draw(part) for part in parts if isinstance(part, Contract) and part is not contract)
    )


@functools.lru_cache(maxsize=256)
def _class_may_draw(kind: type) -> bool:
    return _speak_of_draws(getattr(item, "fget", item) for base in kind.__mro__ for item in vars(base).values())


def _speak_of_draws(items: Iterable[Any]) -> bool:
    """Look at the names in the functions among some items, and in those that they call."""
    waiting = list(filter(inspect.isfunction, items))
    seen = set(waiting)
    for function in waiting:
        names = set(_names_in(function.__code__))
        if names & _NAMES_OF_DRAWS:
            return True
        for called in filter(inspect.isfunction, _within_reach(function, names)):
            if called not in seen and not str(called.__module__).startswith(("framework.", "numpy", "scipy", "attr")):
                seen.add(called)
                waiting.append(called)
    return False


def _within_reach(function: Any, names: set[str]) -> Iterator[Any]:
    yield from map(function.__globals__.get, names)
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # The variable has no value yet.
            yield cell.cell_contents


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _names_in(inner)
