"""What a payoff's own code speaks of. It refuses nothing, and only picks the checks that are too dear to run on all."""

import contextlib
import functools
import inspect
import random
import types
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np

from framework._payoff.contract import Contract

_DRAWS = {"random", "default_rng", "RandomState", "rvs", "Generator"}
_TESTS_OF_ALL = {"min", "max", "amin", "amax", "nanmin", "nanmax", "any", "all", "median", "quantile", "percentile"}
_NEW_ARRAYS = {"array", "asarray"}
_LIBRARIES = ("framework", "contracts", "markets", "numpy", "scipy", "attr", "attrs", "abc", "typing")


class Vocabulary(NamedTuple):
    """The names in a payoff's code, and the globals of the modules that hold it."""

    names: frozenset[str]
    modules: tuple[dict[str, Any], ...]

    @property
    def may_draw(self) -> bool:
        """Whether it may draw random numbers. One draw a run can take many runs to show."""
        return not self.names.isdisjoint(_DRAWS)

    @property
    def may_test_all_paths(self) -> bool:
        """Whether it may take an extreme of all paths, which is the same on any large set of them."""
        return not self.names.isdisjoint(_TESTS_OF_ALL)

    @property
    def vectorizes(self) -> bool:
        """Whether it uses `np.vectorize`, which gives all paths the type of the first path's result."""
        return "vectorize" in self.names

    @property
    def makes_arrays(self) -> bool:
        """Whether it makes arrays by functions that NumPy lets no one watch."""
        return not self.names.isdisjoint(_NEW_ARRAYS)

    def joined(self, other: "Vocabulary") -> "Vocabulary":
        modules = {id(module): module for module in self.modules + other.modules}
        return Vocabulary(self.names | other.names, tuple(modules.values()))


def vocabulary_of(contract: Contract) -> Vocabulary:
    """Look at a contract's methods, at the functions among its terms, and at the contracts that it is made of."""
    kind = type(contract)
    fields = [getattr(contract, field.name, None) for field in attrs.fields(kind)] if attrs.has(kind) else []
    terms = [*fields, *getattr(contract, "__dict__", {}).values()]
    parts = [part for term in terms for part in (term if type(term) is tuple else [term]) if type(part) is not float]
    vocabulary = _of_class(kind).joined(_of_items(parts))
    for part in parts:
        if isinstance(part, Contract) and part is not contract:
            vocabulary = vocabulary.joined(vocabulary_of(part))
    return vocabulary


@functools.lru_cache(maxsize=256)
def _of_class(kind: type) -> Vocabulary:
    return _of_items(getattr(item, "fget", item) for base in kind.__mro__ for item in vars(base).values())


def _of_items(items: Iterable[Any]) -> Vocabulary:
    """Look at some things, and at all that the user's functions among them can reach."""
    names: set[str] = set()
    modules: dict[int, dict[str, Any]] = {}
    waiting = list(items)
    seen: set[int] = set()
    for item in waiting:
        if isinstance(getattr(item, "__self__", item), np.random.Generator | np.random.RandomState | random.Random):
            names.add("random")
        elif isinstance(item, np.vectorize):
            names.add("vectorize")
        elif inspect.isfunction(item) and id(item) not in seen and _is_the_users(item):
            seen.add(id(item))
            own = set(_names_in(item.__code__))
            names |= own
            modules[id(item.__globals__)] = item.__globals__
            waiting += _within_reach(item, own)
    return Vocabulary(frozenset(names), tuple(modules.values()))


def _is_the_users(function: Any) -> bool:
    made_by_attrs = function.__code__.co_filename.startswith("<attrs")
    return not made_by_attrs and str(function.__module__).partition(".")[0] not in _LIBRARIES


def _within_reach(function: Any, names: set[str]) -> Iterator[Any]:
    yield from map(function.__globals__.get, names)
    yield from function.__defaults__ or ()
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # The variable has no value yet.
            yield cell.cell_contents


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _names_in(inner)
