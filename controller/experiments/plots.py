"""An experiment as pictures: the summary, and the time series. This module needs matplotlib."""

import io
import itertools
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from controller.experiments.confidence import grouped, mean_of
from controller.experiments.experiment import Period
from controller.experiments.figures import Row
from topology.paths.kernels import Array

_LABELS = {
    "blocking": "Requests blocked",
    "max_utilisation": "Utilisation of the fullest link",
    "mean_max_utilisation": "The same, as a mean over time",
    "mean_hops": "Mean hops",
    "delay_ms": "Mean one-way delay (ms)",
    "loss": "Traffic lost",
    "completion_s": "Mean completion time (s)",
}
_BOUNDS = {"max_utilisation": "best_utilisation", "mean_max_utilisation": "mean_best_utilisation"}
_SHARES = ("blocking", "loss", *_BOUNDS)
_PERCENT = FuncFormatter(lambda share, _: f"{100 * share:g}%")
# Okabe and Ito's colours. Lines often coincide, so each has its own marker and dashes too.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#777777")
_BEST: dict[str, Any] = {"color": "black", "label": "best possible for the traffic sent"}
MOST_STEPS = 120
_UNITS = (("h", 3600), ("min", 60), ("s", 1))
_INTERVALS = "Whiskers and bands are 95% confidence intervals over {} seeds."


def pictures(
    summary: Sequence[Row], series: Sequence[Row], periods: Sequence[Period], note: str
) -> Iterator[tuple[str, bytes]]:
    """Each file's name and content. The time series is that of the highest load."""
    loads, seeds = (grouped(summary, column) for column in ("load", "seed"))
    note = f"{_INTERVALS.format(len(seeds))} {note}" if len(seeds) > 1 else note
    # A policy's name is text, whatever dollar signs it has. Letters that the font lacks warn.
    with (
        matplotlib.rc_context({"text.parse_math": False}),
        warnings.catch_warnings(action="ignore"),
    ):
        figure, panels = _panels(summary, note)
        for name, axes in panels.items():
            if len(loads) == 1:
                _draw_bars(axes, summary, name)
            else:
                _draw_lines(axes, summary, name, "load")
                axes.set_xlabel("Load, as a multiple of the file's traffic")
        yield from _files("summary", figure)

        (load,) = max(loads)
        note += f" The load is {load:g}." if len(loads) > 1 else ""
        yield from _files("series", _over_time(grouped(series, "load")[load,], periods, note))


def _over_time(series: Sequence[Row], periods: Sequence[Period], note: str) -> Figure:
    unit, seconds = next((x for x in _UNITS if periods[-1].end >= 10 * x[1]), _UNITS[-1])
    if (merged := math.ceil(len(periods) / MOST_STEPS)) > 1:
        note += f" Each step is the mean of {merged} intervals."
    steps: list[Row] = []
    for (policy, _), rows in grouped(series, "policy", "seed").items():
        for first in range(0, len(rows), merged):
            some, end = rows[first : first + merged], periods[first : first + merged][-1].end
            means = {
                x: mean_of(some, x)["mean"]
                for x in rows[0]
                if x in _LABELS or x in _BOUNDS.values()
            }
            steps.append({"policy": policy, "time": end / seconds, **means})
    figure, panels = _panels(steps, note)
    for name, axes in panels.items():
        _draw_lines(axes, steps, name, "time")
        axes.set_xlabel(f"Time ({unit})")
        axes.set_xlim(0, periods[-1].end / seconds)
        for is_down, group in itertools.groupby(periods, lambda period: bool(period.down)):
            if is_down and (span := list(group)):
                start, end = span[0].start / seconds, span[-1].end / seconds
                axes.axvspan(start, end, color="0.9", zorder=0, label="fault")
    return figure


def _panels(rows: Sequence[Row], note: str) -> tuple[Figure, dict[str, Axes]]:
    names = [name for name in _LABELS if any(row.get(name) is not None for row in rows)]
    lines = math.ceil(len(names) / 3)
    figure = Figure(figsize=(11, 1 + 3 * lines), layout="constrained")
    figure.supxlabel(textwrap.fill(note, 170), fontsize="small", color="0.3")
    panels = {name: figure.add_subplot(lines, 3, n) for n, name in enumerate(names, 1)}
    for name, axes in panels.items():
        axes.set_title(_LABELS[name], fontsize="medium")
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _estimates(groups: Sequence[Sequence[Row]], name: str) -> Array:
    """The means, and their intervals' lower and upper ends. What is unknown is NaN."""
    found = (mean_of(rows, name) for rows in groups)
    return np.array([[each[x] for x in ("mean", "low", "high")] for each in found], float).T


def _draw_bars(axes: Axes, rows: Sequence[Row], name: str) -> None:
    by_policy = grouped(rows, "policy")
    groups, places = list(by_policy.values()), range(len(by_policy))
    mean, low, high = _estimates(groups, name)
    colours = [_COLOURS[place % len(_COLOURS)] for place in places]
    axes.barh(places, mean, 0.6, xerr=[mean - low, high - mean], color=colours, capsize=3)
    if name in _BOUNDS:
        best = _estimates(groups, _BOUNDS[name])[0]
        if not np.isnan(best).all():
            axes.plot(best, places, "D", markerfacecolor="white", **_BEST)
    axes.set_yticks(places, [policy[-30:] for (policy,) in by_policy])
    axes.set_ylim(len(places) - 0.5, -0.5)
    axes.set_xlim(0, None if np.nan_to_num(mean).any() else 1)
    axes.locator_params(axis="x", nbins=4)
    if name in _SHARES:
        axes.xaxis.set_major_formatter(_PERCENT)


def _draw_lines(axes: Axes, rows: Sequence[Row], name: str, along: str) -> None:
    styles = zip(*map(itertools.cycle, (_COLOURS, "os^xv", ("-", "--", "-."))), strict=False)
    bounds, highest, marked = [], 0.0, along == "load"
    line: dict[str, Any] = {"linewidth": 1.2, "drawstyle": "default" if marked else "steps-pre"}
    for (policy,), own in grouped(rows, "policy").items():
        colour, marker, dashes = next(styles)
        points = dict(sorted(grouped(own, along).items()))
        places, groups = [place for (place,) in points], list(points.values())
        if not marked:  # a step for each interval, the first from 0
            places, groups = [0, *places], [groups[0], *groups]
        mean, low, high = _estimates(groups, name)
        own_style = {"marker": marker if marked else "", "linestyle": dashes, "fillstyle": "none"}
        # matplotlib leaves out of the legend a label that starts with an underscore.
        axes.plot(places, mean, color=colour, label=f" {policy}", **own_style, **line)
        axes.fill_between(
            places,
            low.clip(0),
            high,
            step=None if marked else "pre",
            color=colour,
            alpha=0.12,
            linewidth=0,
        )
        highest = np.fmax.reduce([highest, *mean, *(high if marked else ())])
        if name in _BOUNDS:
            bounds.append(_estimates(groups, _BOUNDS[name])[0])
    if bounds and not np.isnan(best := np.fmin.reduce(bounds)).all():
        axes.plot(places, best, ":", marker="." if marked else "", **line, **_BEST)
    axes.set_ylim(0, 1.15 * highest or 1)
    axes.grid(alpha=0.25)
    if name in _SHARES:
        axes.yaxis.set_major_formatter(_PERCENT)


def _files(name: str, figure: Figure) -> Iterator[tuple[str, bytes]]:
    keys: dict[str, Any] = {}
    for axes in figure.axes:
        keys |= {y: x for x, y in zip(*axes.get_legend_handles_labels(), strict=True)}
    if keys:
        figure.legend(keys.values(), list(keys), ncols=6, loc="outside upper center", frameon=False)
    for kind, metadata in (("png", None), ("pdf", {"CreationDate": None})):
        figure.savefig(picture := io.BytesIO(), format=kind, dpi=110, metadata=metadata)
        yield f"{name}.{kind}", picture.getvalue()
