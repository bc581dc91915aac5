"""Keeping bases, pricers and contracts as JSON, and reading them back without running any code of the file's."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from framework._core.version import __version__
from framework._machine.memory import require_memory
from framework._results.writing import replacing
from framework._saving.decoding import Decoder
from framework._saving.encoding import Encoder, laid_out

_FORMAT = "annuitas"
_FORMAT_VERSION = 1
_MEMORY_A_BYTE = 30


def save(value: object, path: str | os.PathLike[str]) -> None:
    """Write a basis, a pricer, a contract or any of their parts as readable JSON, or lists and dictionaries of them.

    Your own attrs classes and dataclasses are kept by name and fields. A function cannot be kept, and a pricer's
    `executor` is left out. A file that is already there is replaced only once the new one is whole.
    """
    if isinstance(value, str | os.PathLike) and not isinstance(path, str | os.PathLike):
        raise TypeError("save takes the value first and then the path")
    try:
        content = Encoder().encoded(value, type(value).__name__)
    except RecursionError:
        raise ValueError(f"cannot save this {type(value).__name__}: it holds itself, or is nested too deep") from None
    document = {"format": _FORMAT, "format_version": _FORMAT_VERSION, "written_by": __version__, "value": content}
    with replacing(path) as draft:
        # Half of a character has no UTF-8, and its escape is JSON's own.
        draft.write_text(laid_out(document) + "\n", encoding="utf-8", errors="backslashreplace")


def load(path: str | os.PathLike[str], *, classes: Iterable[type] | Mapping[str, type] = ()) -> Any:
    """Return what `save` wrote, with every field checked again.

    Only the library's classes are built, and those of your own that you list in `classes`. To follow a class that
    has been renamed, give a dictionary from the saved name to the class. Nothing that the file names is imported.
    """
    file = Path(path).expanduser()
    decoder = Decoder(classes)
    require_memory(_MEMORY_A_BYTE * file.stat().st_size, f"loading {file.name}", "save a book in parts")
    try:
        return decoder.decoded(_content(file.read_bytes()), "value")
    except RecursionError:
        raise ValueError(f"cannot load {file.name}: it is nested too deep") from None
    except ValueError as error:
        raise ValueError(f"cannot load {file.name}: {error}") from error


def _content(text: bytes) -> Any:
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except (json.JSONDecodeError, UnicodeDecodeError) as error:
        raise ValueError(f"it is not JSON ({error})") from error
    if not isinstance(document, dict) or document.get("format") != _FORMAT or "value" not in document:
        raise ValueError("it was not written by framework.save")
    if (version := document.get("format_version")) != _FORMAT_VERSION:
        raise ValueError(
            f"it has format version {version!r}, and Annuitas {__version__} reads version {_FORMAT_VERSION}; "
            f"use the Annuitas that wrote it ({document.get('written_by')}) or a later one"
        )
    return document["value"]


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for name, value in pairs:
        if name in entries:
            raise ValueError(f"{name!r} is given twice")
        entries[name] = value
    return entries
