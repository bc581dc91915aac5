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
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

_one_at_a_time = threading.RLock()
_BORROWER: contextvars.ContextVar[tuple[Any, Any]] = contextvars.ContextVar("loan and borrower", default=(None, None))


class Loan:
    """Replacements for some functions of NumPy and `math`.

    Args:
        rules: For each function, `rule(borrower, *arguments, **options)`, which may return `NotImplemented` to have
            the original called. For a method, such as `np.maximum.reduce`, the key is `(np.maximum, "reduce")`.
    """

    def __init__(self, rules: Mapping[Any, Callable[..., Any]]) -> None:
        self._replacements: dict[int, Any] = {}
        for key, rule in rules.items():
            if isinstance(key, tuple):
                owner, name = key
                twin = self._replacements.setdefault(id(owner), _Twin(owner))
                setattr(twin, "call" if name == "__call__" else name, self._replacement(getattr(owner, name), rule))
            else:
                self._replacements[id(key)] = self._replacement(key, rule)
        for module in (np, math):
            twin = types.ModuleType(module.__name__)
            vars(twin).update({name: self._replacements.get(id(item), item) for name, item in vars(module).items()})
            self._replacements[id(module)] = twin

    def _replacement(self, original: Any, rule: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            loan, borrower = _BORROWER.get()
            result = rule(borrower, *arguments, **options) if loan is self else NotImplemented
            return original(*arguments, **options) if result is NotImplemented else result

        return call

    @contextlib.contextmanager
    def to(self, borrower: object) -> Iterator[Callable[[dict[str, Any]], None]]:
        """Yield what replaces the functions in the globals of a module. They are all put back at the end."""
        replaced: list[tuple[dict[str, Any], str, Any]] = []

        def lend_to(names: dict[str, Any]) -> None:
            for name, item in list(names.items()):
                if id(item) in self._replacements:
                    replaced.append((names, name, item))
                    names[name] = self._replacements[id(item)]

        with _one_at_a_time:
            token = _BORROWER.set((self, borrower))
            try:
                yield lend_to
            finally:
                _BORROWER.reset(token)
                for names, name, item in replaced:
                    names[name] = item


@contextlib.contextmanager
def loans_suspended() -> Iterator[None]:
    """Make every replacement act as its original."""
    token = _BORROWER.set((None, None))
    try:
        yield
    finally:
        _BORROWER.reset(token)


class _Twin:
    """A function such as `np.maximum`, some of whose methods are replaced."""

    def __init__(self, function: np.ufunc) -> None:
        self._function = function
        self.call: Callable[..., Any] = function

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self.call(*arguments, **options)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._function, name)
