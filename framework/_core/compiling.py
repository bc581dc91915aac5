"""Loops compiled by Numba: imported late, compiled once, and kept on disk for later processes."""

import functools
from collections.abc import Callable
from typing import Any


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a module's function when it is first called. It then runs without the interpreter's lock."""

    @functools.cache
    def machine_code() -> Any:
        import numba

        return numba.njit(function, nogil=True, cache=True, error_model="numpy")

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return machine_code()(*arguments)

    return call
