"""The code that a payoff runs, found by watching it run. How a helper was imported or passed makes no difference."""

import ast
import collections
import contextlib
import dis
import functools
import gc
import inspect
import linecache
import operator
import random
import sys
import types
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from framework._checks.loan import Loan, loans_suspended
from framework._payoff.contract import Contract
from framework._payoff.parts import is_library, parts_of

# These treat a stand-in as they would a number.
_TRUSTED = {"framework", "markets", "numpy", "attr", "attrs", "abc", "dataclasses", "collections", "copy", "typing"}
_TRUSTED |= {"contextlib", "functools", "operator", "numbers", "warnings", "importlib", "_frozen_importlib"}

_DRAWS = {"random", "default_rng", "RandomState", "rvs", "Generator"}
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_TESTS_OF_ALL = {"min", "max", "amin", "amax", "nanmin", "nanmax", "any", "all", "median", "quantile", "percentile"}
_READS_ANY_FIELD = {"getattr", "hasattr", "vars", "__dict__", "__getattribute__", "asdict", "astuple", "attrgetter"}
_READS_ANY_FIELD |= {"__match_args__"}
_ASKS_WHAT_IT_IS = {"type", "hasattr", "getattr", "id", "dir"}
_TESTS_OF_KIND = {"Iterable", "Sized", "Collection", "Container", "Reversible", "iterable", "types", "is_scalar"}
_TESTS_OF_KIND |= {"is_integer", "is_float", "is_number", "is_list_like"}
_MOST_IN_REACH = 20_000


class _Words(NamedTuple):
    """What one function speaks of.

    Attributes:
        identities: For each `is`, the names that lead to what follows it, such as `("Sex", "MALE")`.
    """

    names: frozenset[str]
    global_names: frozenset[str]
    asks_what_a_value_is: bool
    identities: frozenset[tuple[str, ...]]


@functools.lru_cache(maxsize=4096)
def _words_in(code: types.CodeType) -> _Words:
    texts = [each for constant in code.co_consts for each in (constant if type(constant) is tuple else [constant])]
    steps = [step for step in dis.get_instructions(code) if step.opname not in ("PRECALL", "PUSH_NULL", "EXTENDED_ARG")]
    asks = not _TESTS_OF_KIND.isdisjoint(code.co_names)
    identities = set()
    for place, step in enumerate(steps):
        if step.opname == "LOAD_GLOBAL" and step.argval in _ASKS_WHAT_IT_IS:
            asks |= not _is_harmless(steps[place + 1 :])
        if step.opname == "IS_OP" and steps[place - 1].opname == "LOAD_CONST":
            asks |= steps[place - 1].argval is not None
        elif step.opname == "IS_OP":
            identities.add(_names_before(steps, place))
        elif step.opname == "MATCH_CLASS" and step.arg:
            texts.append("__match_args__")
    return _Words(
        names=frozenset([*code.co_names, *(text for text in texts if type(text) is str)]),
        global_names=frozenset(step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")),
        asks_what_a_value_is=asks,
        identities=frozenset(identities),
    )


def _names_before(steps: list[dis.Instruction], place: int) -> tuple[str, ...]:
    """Return the dotted name that ends just before a step, if it starts outside the function."""
    step = steps[place - 1]
    if step.opname == "LOAD_ATTR":
        return (*owner, step.argval) if (owner := _names_before(steps, place - 1)) else ()
    return (step.argval,) if step.opname in ("LOAD_GLOBAL", "LOAD_DEREF") else ()


def _named_by(names: tuple[str, ...], frame: types.FrameType) -> Any:
    """Return what a dotted name stands for, or None if that cannot be told without running the user's code."""
    if not names:
        return None
    found = {**frame.f_builtins, **frame.f_globals, **frame.f_locals}.get(names[0])
    for name in names[1:]:
        found = getattr(found, name, None) if issubclass(type(found), type | types.ModuleType) else None
    return found


def _is_harmless(following: list[dis.Instruction]) -> bool:
    """Say whether a question is about `self`, or is only for a name in a message, given the steps that follow it."""
    call = next((place for place, step in enumerate(following) if step.opname.startswith("CALL")), None)
    if call is None:
        return False
    is_about_self = following[0].argval == "self" and not following[1].opname.startswith(("LOAD_ATTR", "LOAD_METHOD"))
    return is_about_self or following[call + 1].argval == "__name__"


def _are_all_our_own(items: Iterable[Any]) -> bool:
    """Say whether there is no need to look at each, as for the many policies of a pool."""
    kinds = set(map(type, items))
    return all(
        attrs.has(kind) and kind.__module__.startswith("framework.") and not issubclass(kind, Contract)
        for kind in kinds
    )


class _ErrorsSeen:
    """Follows one frame. A generator's frame outlives the run, so this holds nothing that could hold a stand-in."""

    def __init__(self, errors: set[type]) -> None:
        self._errors = errors

    def __call__(self, frame: types.FrameType, event: str, argument: Any) -> "_ErrorsSeen":
        if event == "exception":
            self._errors.add(argument[0])
        return self


class Code:
    """What a payoff has run. The user's code is all that is not ours, Python's or a large library's.

    Attributes:
        names: All the names and texts in the user's functions.
        asks_what_a_value_is: Whether one has a test, such as `type(x) is int`, that no stand-in can pass.
        compares_its_own_objects: Whether one has an `is` between two values of its own, which copies would not keep.
        calls_a_library: Whether it has called Python code that we neither trust nor read.
        errors: The classes of the errors that have passed through the user's functions.
    """

    def __init__(self) -> None:
        self.names: set[str] = set()
        self.asks_what_a_value_is = False
        self.compares_its_own_objects = False
        self.calls_a_library = False
        self.errors: set[type] = set()
        self._at_hand: list[Any] = []
        self._in_reach: dict[int, Any] = {}
        self._handlers: dict[int, tuple[Any, Callable[[types.FrameType], Any] | None]] = {}
        self._seen: dict[int, types.CodeType] = {}

    @contextlib.contextmanager
    def watching(
        self, loan: Loan, borrower: object, before_a_library: Callable[[types.FrameType], None] = lambda frame: None
    ) -> Iterator[None]:
        """Take note of what this thread runs, and lend each of the user's modules other versions of NumPy."""
        handlers = self._handlers

        def in_a_library(frame: types.FrameType) -> None:
            caller = frame.f_back and handlers.get(id(frame.f_back.f_globals))
            if not (caller and caller[1] is in_a_library):
                self.calls_a_library |= not (caller and str(caller[0].get("__name__")).startswith("framework."))
                before_a_library(frame)

        def on_call(frame: types.FrameType, event: str, argument: object) -> Any:
            names = frame.f_globals
            if id(names) not in handlers:
                module = str(names.get("__name__")).partition(".")[0]
                if module in _TRUSTED or frame.f_code.co_filename.startswith("<attrs") or "_tuple_new" in names:
                    handlers[id(names)] = names, None
                elif is_library(module):
                    handlers[id(names)] = names, in_a_library
                else:
                    handlers[id(names)] = names, self._in_the_users_code
                    lend_to(names)
            handler = handlers[id(names)][1]
            return handler and handler(frame)

        with loan.to(borrower) as lend_to:
            before, was_collecting = sys.gettrace(), gc.isenabled()
            gc.disable()  # A collection would run the finalizers of objects that have nothing to do with the payoff.
            sys.settrace(on_call)
            try:
                yield
            finally:
                sys.settrace(before)
                handlers.clear()
                if was_collecting:
                    gc.enable()

    def _in_the_users_code(self, frame: types.FrameType) -> Any:
        code = frame.f_code
        if id(code) not in self._seen:
            self._seen[id(code)] = code
            words = _words_in(code)
            self.names |= words.names
            self.asks_what_a_value_is |= words.asks_what_a_value_is
            for named in (_named_by(names, frame) for names in words.identities):
                self.compares_its_own_objects |= named is None
                self.asks_what_a_value_is |= isinstance(named, int | float)
            self._at_hand += map(frame.f_globals.get, words.global_names)
            self._at_hand += map(sys.modules.get, words.names - words.global_names)  # It may import them itself.
            self._at_hand += frame.f_locals.values()
        frame.f_trace_lines = False
        return _ErrorsSeen(self.errors)

    def within_reach(self) -> dict[int, Any]:
        """Return, by identity, what the user's functions could name or were given, and what is inside that."""
        found = self._in_reach
        for item in (waiting := self._at_hand):
            if id(item) not in found and type(item) not in (float, int) and len(found) < _MOST_IN_REACH:
                found[id(item)] = item
                waiting += self._inside(item)
        waiting.clear()
        return found

    def _inside(self, item: Any) -> list[Any]:
        kind = type(item)
        if issubclass(kind, dict) or (issubclass(kind, Mapping) and is_library(kind.__module__)):
            return [*item, *item.values()]
        if issubclass(kind, tuple | list | set | frozenset | collections.deque | weakref.WeakSet):
            return [] if _are_all_our_own(item) else list(item)
        if kind is np.ndarray:
            return list(item.flat) if item.dtype == object else []
        if kind.__module__.startswith("pandas") and hasattr(kind, "to_numpy"):
            return [item.to_numpy(), *getattr(item, "axes", ())]
        if kind in (types.MethodType, types.BuiltinMethodType):
            return [item.__self__]
        if kind is functools.partial:
            return [item.func, *item.args, *item.keywords.values()]
        is_namespace = issubclass(kind, type | types.ModuleType)
        module = (item.__name__ if inspect.ismodule(item) else item.__module__) if is_namespace else kind.__module__
        if issubclass(kind, Contract | types.SimpleNamespace):
            return [kind, *(parts_of(item) or {}).values()]
        if str(module).partition(".")[0] in _TRUSTED or is_library(module):
            return []
        if is_namespace:
            return [
                inspect.getattr_static(item, name)
                for name in self.names.intersection(vars(item) if inspect.ismodule(item) else dir(item))
                if not name.startswith("__")
            ]
        return [kind, *(parts_of(item) or {}).values()]

    @property
    def may_draw(self) -> bool:
        """Whether it may draw random numbers. One draw a run can take many runs to show."""
        in_reach = self.within_reach().values()
        return not self.names.isdisjoint(_DRAWS) or any(issubclass(type(each), _GENERATORS) for each in in_reach)

    @property
    def vectorizes(self) -> bool:
        """Whether it uses `np.vectorize`, which gives all paths the type of the first path's result."""
        return "vectorize" in self.names or any(type(each) is np.vectorize for each in self.within_reach().values())

    @property
    def may_test_all_paths(self) -> bool:
        """Whether it may take an extreme of all paths, which is the same on any large set of them."""
        return not self.names.isdisjoint(_TESTS_OF_ALL)

    @property
    def may_read_any_field(self) -> bool:
        """Whether it may read a field without naming it."""
        has_a_getter = any(type(each) is operator.attrgetter for each in self.within_reach().values())
        return has_a_getter or not self.names.isdisjoint(_READS_ANY_FIELD)


@contextlib.contextmanager
def unwatched() -> Iterator[None]:
    """Run code that is no part of the payoff, such as a mortality model's."""
    before = sys.gettrace()
    sys.settrace(None)
    try:
        with loans_suspended():
            yield
    finally:
        sys.settrace(before)


def statement_at(frame: types.FrameType) -> ast.stmt | None:
    """Return the innermost statement that a frame is at, if its source can be found."""
    source = "".join(linecache.getlines(frame.f_code.co_filename, frame.f_globals))
    return _statement_at(source, frame.f_lineno)


@functools.lru_cache(maxsize=256)
def _statement_at(source: str, line: int) -> ast.stmt | None:
    try:
        statements = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.stmt)]
    except SyntaxError:
        return None
    around = [each for each in statements if each.lineno <= line <= (each.end_lineno or 0)]
    return max(around, key=lambda each: each.lineno, default=None)
