"""Axes for charts."""

from collections.abc import Mapping, Sequence
from typing import Any

from framework._core.extras import need

_RISE, _FALL, _LEVEL = "#C0504D", "#4F9D69", "#1F3864"


def labelled_axes(axes: Any, across: str, up: str, *, percent: bool = False, money: bool = False) -> Any:
    """Label Matplotlib axes, or new ones if given None. The upright axis may show rates in `percent`, or `money`."""
    if axes is None:
        axes = need("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    axes.set_xlabel(across, parse_math=False)
    axes.set_ylabel(up, parse_math=False)
    if percent:
        axes.yaxis.set_major_formatter(need("matplotlib.ticker", "plot").PercentFormatter(1))
    elif money:
        axes.yaxis.set_major_formatter(_as_money)
    return axes


def _as_money(amount: float, _: object = None) -> str:
    """Write an amount out, with commas and no power of ten."""
    return f"{amount:z,.0f}" if abs(amount) >= 1000 else f"{round(amount, 10):z.6g}"


def draw_bars(
    axes: Any,
    rows: Mapping[Any, tuple[float, float | None]],
    up: str,
    bases: Sequence[float] | None = None,
    *,
    percent: bool = False,
) -> Any:
    """Draw amounts and their standard errors by name. With `bases` they stand on those, as in a waterfall."""
    axes = labelled_axes(axes, "", up, percent=percent, money=True)
    amounts, places = [amount for amount, _ in rows.values()], range(len(rows))
    colours = [_RISE if amount > 0 else _FALL for amount in amounts]
    if bases is not None:
        colours[0] = colours[-1] = _LEVEL
        levels = [base + amount for base, amount in zip(bases, amounts, strict=True)]
        axes.hlines(levels[:-1], places[:-1], places[1:], color="grey", linewidth=0.6, zorder=0)
    errors = [2 * (error or 0) for _, error in rows.values()]
    bars = axes.bar(places, amounts, bottom=bases, color=colours, yerr=errors if any(errors) else None, ecolor="grey")
    decimals = 0 if max(map(abs, amounts), default=0) >= 1000 else 2
    labels = [f"{each:z.2%}" if percent else f"{each:z,.{decimals}f}" for each in amounts]
    axes.bar_label(bars, labels, fontsize="small", padding=2)
    axes.set_xticks(places, [as_text(str(name)) for name in rows], rotation=35, ha="right", rotation_mode="anchor")
    axes.axhline(0, color="black", linewidth=0.6)
    axes.use_sticky_edges = False
    axes.margins(y=0.1)
    return axes


def as_text(label: str | None) -> str | None:
    """Return a label that Matplotlib shows as it is written, and does not take for a formula between dollar signs."""
    return None if label is None else str(label).replace("$", r"\$")
