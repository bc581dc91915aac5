"""Opening the pickles of earlier releases, which name modules that have moved and lack fields that came later.

A class whose fields changed in any other way has a static method `_upgraded`, from its old state to its present one.
"""

import functools
import importlib
import sys
import types
from collections.abc import Callable
from typing import Any

import attrs

from framework._core.later_terms import uncover_own_fields
from framework._core.parameter import default_of
from framework._saving.released import RELEASED, SUCCESSORS


def open_old_pickles(package: str) -> None:
    """Prepare one of our packages for them. Its `__init__` calls this last, before `pickle` looks for any module."""
    for module in _modules_of(package):
        for kind in list(vars(module).values()):
            if isinstance(kind, type) and kind.__module__ == module.__name__ and attrs.has(kind):
                _complete_when_unpickled(kind)
                kind.__attrs_init_subclass__ = classmethod(_prepare_subclass)  # type: ignore[attr-defined]
    for name in RELEASED:
        if name.startswith(f"{package}."):
            vars(_module(name))["__getattr__"] = functools.partial(_successor, name)


def _modules_of(package: str) -> list[types.ModuleType]:
    return [module for name, module in list(sys.modules.items()) if name.startswith(f"{package}.") and module]


def _module(name: str) -> types.ModuleType:
    """Return the module of a name, or an empty one in the place of one that is gone."""
    parent = name.rpartition(".")[0]
    if parent not in sys.modules:
        _module(parent)
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if error.name != name:
            raise
        return sys.modules.setdefault(name, types.ModuleType(name))


def _successor(module: str, name: str) -> Any:
    """Return what a release had under a name that its module no longer has."""
    if name not in RELEASED[module].split():
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    if path := SUCCESSORS.get(f"{module}.{name}"):
        home, _, new_name = path.rpartition(".")
        return getattr(importlib.import_module(home), new_name)
    package = module.partition(".")[0]
    found = [vars(each)[name] for each in _modules_of(package) if name in vars(each)]
    namesakes = [each for each in found if getattr(each, "__name__", name) == name]  # An alias of a type is none.
    if len(set(map(id, namesakes))) != 1:
        raise AttributeError(
            f"this Annuitas has no one successor to {module}.{name}; open it with the one that wrote it"
        )
    return namesakes[0]


def _prepare_subclass(kind: Any) -> None:
    """attrs calls this when it has built a user's subclass, which may have been written for an earlier release."""
    uncover_own_fields(kind)
    _complete_when_unpickled(kind)


def _complete_when_unpickled(kind: Any) -> None:
    """Have an attrs class, ours or a user's subclass, give its default to each field that a pickle lacks."""
    if (restore := vars(kind).get("__setstate__")) is not None:
        kind.__setstate__ = _completing(restore, frozenset(attrs.fields_dict(kind)))


def _completing(restore: Callable[[Any, Any], None], names: frozenset[str]) -> Callable[[Any, Any], None]:
    def restore_and_complete(value: Any, state: Any) -> None:
        if not isinstance(state, dict) or state.keys() >= names:
            return restore(value, state)
        restore(value, value._upgraded(state) if hasattr(value, "_upgraded") else state)
        for field in attrs.fields(type(value)):
            if field.default is not attrs.NOTHING and not hasattr(value, field.name):
                object.__setattr__(value, field.name, default_of(field, value))

    return restore_and_complete
