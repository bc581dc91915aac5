"""How much memory this process may use."""

import contextlib
import functools
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import ParamSpec, TypeVar

from framework._core.errors import Unsupported

P = ParamSpec("P")
T = TypeVar("T")

_PROCESS = Path("/proc/self")
_CONTROL_GROUPS = Path("/sys/fs/cgroup")
_TOO_SMALL_TO_CHECK = 2**24


def require_memory(size: float, request: str, remedy: str) -> None:
    """Refuse a request for `size` bytes that is more than half of the memory that this process may use."""
    if size < _TOO_SMALL_TO_CHECK:
        return
    room, source = _room()
    if size > room / 2:
        raise ValueError(
            f"{request} would take {size / 2**30:,.2f} GB, over half of the {room / 2**30:,.2f} GB "
            f"of memory here ({source}); {remedy}"
        )


def fits_in_memory(size: float) -> bool:
    """Say whether this process may use `size` bytes."""
    return size < _TOO_SMALL_TO_CHECK or size <= _room()[0]


def unsupported_without_memory(method: Callable[P, T]) -> Callable[P, T]:
    """Have a method of valuation raise `Unsupported` if it runs out of memory, so that another can be tried."""

    @functools.wraps(method)
    def attempt(*arguments: P.args, **options: P.kwargs) -> T:
        with contextlib.suppress(MemoryError):
            return method(*arguments, **options)
        raise Unsupported("it needs more memory than there is here")  # By now the first error has let go of its arrays.

    return attempt


def _room() -> tuple[int, str]:
    return min(
        [
            (_installed(), "the machine's"),
            *((limit, "the container's limit") for limit in _container_limits()),
            *((limit, "what is left of the process's limit") for limit in _process_limits()),
        ]
    )


def _installed() -> int:
    if hasattr(os, "sysconf"):  # Linux and macOS.
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    import psutil

    return int(psutil.virtual_memory().total)


def _container_limits() -> Iterator[int]:
    """Yield the limit of each Linux control group that holds this process, in either version of the layout."""
    for line in _text(_PROCESS / "cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:
            root, name = _CONTROL_GROUPS, "memory.max"
        elif "memory" in controllers.split(","):
            root, name = _CONTROL_GROUPS / "memory", "memory.limit_in_bytes"
        else:
            continue
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):  # A container may see its own group as the root.
            limit = _text(root / folder / name).strip()
            if limit.isdigit():
                yield int(limit)


def _process_limits() -> Iterator[int]:
    """Yield what is left under `ulimit -v` and `ulimit -d`."""
    if sys.platform == "win32":
        return
    import resource

    status = dict(line.split(":", 1) for line in _text(_PROCESS / "status").splitlines() if ":" in line)
    for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            kilobytes = int(status.get(used, "0").split()[0])
            yield max(limit - 1024 * kilobytes, 0)


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
