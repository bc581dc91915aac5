"""Late imports of optional dependencies."""

import importlib
from typing import Any


def need(module: str, extra: str) -> Any:
    """Import `module`, or raise an error that names the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}, which comes with the '{extra}' extra of Annuitas. "
            f'In a checkout of Annuitas, run: pip install ".[{extra}]"'
        ) from error
