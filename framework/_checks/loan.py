"""Lending a payoff's module other versions of NumPy's functions, for one run.

NumPy's protocols do not reach the functions that make arrays, such as `np.zeros` and `np.array`. To follow a payoff
through those, its module's names for them are replaced, and put back when the run ends. The replacements are the
originals to any other thread. NumPy itself is never changed.
"""

import contextlib
import contextvars
import math
import threading
import types
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import numpy as np

_one_at_a_time = threading.RLock()


class Loan:
    """Replacements for some functions of NumPy and `math`.

    Args:
        rules: For each function, `rule(borrower, *arguments, **options)`, which may return `NotImplemented` to have
            the original called. For a method, such as `np.maximum.reduce`, the key is `(np.maximum, "reduce")`.
    """

    def __init__(self, rules: Mapping[Any, Callable[..., Any]]) -> None:
        self._borrower: contextvars.ContextVar[Any] = contextvars.ContextVar("borrower", default=None)
        self._replacements: dict[int, Any] = {}
        for key, rule in rules.items():
            if isinstance(key, tuple):
                owner, name = key
                twin = self._replacements.setdefault(id(owner), _Twin(owner))
                setattr(twin, name, self._replacement(getattr(owner, name), rule))
            else:
                self._replacements[id(key)] = self._replacement(key, rule)
        for module in (np, math):
            twin = types.ModuleType(module.__name__)
            vars(twin).update({name: self._replacements.get(id(item), item) for name, item in vars(module).items()})
            self._replacements[id(module)] = twin

    def _replacement(self, original: Any, rule: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            borrower = self._borrower.get()
            result = NotImplemented if borrower is None else rule(borrower, *arguments, **options)
            return original(*arguments, **options) if result is NotImplemented else result

        return call

    @contextlib.contextmanager
    def to(self, modules: Collection[dict[str, Any]], borrower: object) -> Iterator[None]:
        """Replace the functions in the globals of some modules."""
        with _one_at_a_time if modules else contextlib.nullcontext():
            held = [(names, name, item) for names in modules for name, item in list(names.items())]
            replaced = [(names, name, item) for names, name, item in held if id(item) in self._replacements]
            token = self._borrower.set(borrower)
            try:
                for names, name, item in replaced:
                    names[name] = self._replacements[id(item)]
                yield
            finally:
                self._borrower.reset(token)
                for names, name, item in replaced:
                    names[name] = item


class _Twin:
    """A function such as `np.maximum`, some of whose methods are replaced."""

    def __init__(self, function: np.ufunc) -> None:
        self._function = function

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self._function(*arguments, **options)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._function, name)
