"""A digest of all that goes into a compiled function. Numba itself sees a change in the function's own file alone."""

import hashlib
import inspect
import pickle
import sys
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

_NEVER_EDITED = frozenset({"numpy", "scipy", "numba", "llvmlite", *sys.stdlib_module_names})


def fingerprint(function: Callable[..., Any]) -> str:
    """Return a digest of a function's code, of the values that it reads, and so on through those that it calls."""
    digest = hashlib.sha256()
    for piece in _pieces(function, (), {}):
        digest.update(piece)
    return digest.hexdigest()[:16]


def _pieces(value: Any, names: tuple[str, ...], seen: dict[object, object]) -> Iterator[bytes]:
    """Yield what a value consists of. Of a module, that is its members of the `names` which the reader's code has."""
    if isinstance(value, tuple):
        for item in value:
            yield from _pieces(item, names, seen)
    elif not (callable(value) or inspect.ismodule(value)):
        yield _as_bytes(value)
    elif (id(value), names) not in seen:
        seen[id(value), names] = value
        yield from _pieces_of_code(inspect.unwrap(value) if callable(value) else value, names, seen)


def _pieces_of_code(value: Any, names: tuple[str, ...], seen: dict[object, object]) -> Iterator[bytes]:
    home = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None) or "builtins"
    if home.partition(".")[0] in _NEVER_EDITED:
        yield home.encode() + _as_bytes(value)
    elif inspect.ismodule(value):
        yield from _pieces(tuple(vars(value).get(name) for name in names), names, seen)
    elif inspect.isfunction(value):
        codes = list(_codes_in(value.__code__))
        for code in codes:
            constants = [each for each in code.co_consts if not inspect.iscode(each)]
            yield code.co_code + repr((code.co_names, constants)).encode()
        names = tuple(name for code in codes for name in code.co_names)
        enclosed = tuple(cell.cell_contents for cell in value.__closure__ or ())
        yield from _pieces((*map(value.__globals__.get, names), enclosed, value.__defaults__), names, seen)
    elif file := getattr(sys.modules.get(home), "__file__", None):  # A class, for which its whole module stands.
        yield Path(file).read_bytes() if Path(file).is_file() else b""


def _codes_in(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _codes_in(inner)


def _as_bytes(value: object) -> bytes:
    try:
        return pickle.dumps(value)
    except Exception:  # Pickling may run any code.
        return getattr(value, "__name__", type(value).__name__).encode()
