"""The classes that can be saved: what they are called in a file, and how they are built again."""

import functools
import importlib
import inspect
import re
from collections.abc import Iterator, Mapping
from typing import Any

from framework._core.schema import has_fields

_PUBLIC_MODULES = ("framework", "framework.mortality", "framework.building", "framework.claims", "markets", "contracts")

# The private classes that users come to hold, as results of public methods. No file may name another.
_HELD_BY_USERS = (
    "contracts.changed_lapses",
    "framework.Contract.combination",
    "framework.Contract.share",
    "framework.Contract.annuity_under_way",
    "framework.GaussianMarket.later_gaussian",
    "framework.GaussianMarket.real_world",
    "framework.Market.later",
    "framework.Market.priced_later",
    "framework.Market.real_world",
    "framework.MortalityModel.scaled",
    "framework.MortalityModel.scaled_death_rates",
    "framework.MortalityModel.shifted",
    "framework.MortalityModel.switched",
    "framework.MortalityModel.wang_transformed",
    "framework.Valuation.estimate",
    "framework.ValuationTable.groups",
    "framework.ValuationTable.movement",
    "framework.in_turn",
    "framework.nested_check",
    "markets.Curve.shifted",
)


@functools.cache
def library_names() -> dict[type, str]:
    """Return the name in a file of each of the library's values.

    A public class has its public name. A private one is named for what it is, after its public base as in
    `framework.MortalityModel.scaled`, or else after its package. So no file depends on where our code lies.
    """
    public: dict[type, str] = {}
    for module in map(importlib.import_module, _PUBLIC_MODULES):
        for name in module.__all__:
            if inspect.isclass(kind := getattr(module, name)):
                public.setdefault(kind, f"{module.__name__}.{name}")
    names = dict(public)
    for kind in {each for known in public for each in _relatives(known) if is_ours(each)} - set(public):
        package = kind.__module__.partition(".")[0]
        family = next((public[base] for base in kind.__mro__ if base in public), package)
        words = re.findall(r"[A-Z][^A-Z]*", kind.__name__)
        if (name := f"{family}.{'_'.join(words).lower()}") in _HELD_BY_USERS:
            names[kind] = name
    return {kind: name for kind, name in names.items() if has_fields(kind) and not inspect.isabstract(kind)}


def _relatives(kind: type) -> Iterator[type]:
    """Yield the classes that a class's methods may return or hold: its subclasses, and those defined beside it."""
    yield from _descendants(kind)
    beside = vars(importlib.import_module(kind.__module__)).values()
    yield from (each for each in beside if inspect.isclass(each) and each.__module__ == kind.__module__)


def _descendants(kind: type) -> Iterator[type]:
    subclasses: list[type] = type.__subclasses__(kind)
    for each in subclasses:
        yield each
        yield from _descendants(each)


def is_ours(kind: type) -> bool:
    """Say whether a class is one of the library's, and not the draft that attrs leaves of a class with slots."""
    if kind.__module__.partition(".")[0] not in _PUBLIC_MODULES:
        return False
    return getattr(importlib.import_module(kind.__module__), kind.__name__, None) is kind


def built(kind: type, terms: Mapping[str, Any]) -> Any:
    """Call a class with its arguments, of which one may be starred, as the `*pricers` of `FirstOf` are."""
    starred = next((name for name, each in arguments_of(kind).items() if each.kind is each.VAR_POSITIONAL), "")
    others = {name: term for name, term in terms.items() if name != starred}
    return kind(*terms.get(starred, ()), **others)


@functools.cache
def arguments_of(kind: type) -> Mapping[str, inspect.Parameter]:
    """Return the arguments that a class takes, but for any `**others`."""
    return {
        name: each for name, each in inspect.signature(kind).parameters.items() if each.kind is not each.VAR_KEYWORD
    }
