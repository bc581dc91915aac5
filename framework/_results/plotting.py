"""Axes for charts."""

from typing import Any

from framework._core.extras import need


def labelled_axes(axes: Any, across: str, up: str, *, percent: bool = False) -> Any:
    """Label Matplotlib axes, or new ones if given None. With `percent`, the upright axis shows rates."""
    if axes is None:
        axes = need("matplotlib.pyplot", "plot").subplots()[1]
    axes.set_xlabel(across, parse_math=False)
    axes.set_ylabel(up, parse_math=False)
    if percent:
        axes.yaxis.set_major_formatter(need("matplotlib.ticker", "plot").PercentFormatter(1))
    return axes


def as_text(label: str | None) -> str | None:
    """Return a label that Matplotlib shows as it is written, and does not take for a formula between dollar signs."""
    return None if label is None else str(label).replace("$", r"\$")
