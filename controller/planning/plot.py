"""A comparison, or what failures cost, as a picture. No other module needs matplotlib."""

import io
import itertools
import math
import warnings
from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from controller.planning.outages import OutageReport
from controller.planning.report import JOINTLY, LABELS, Summary

# Okabe and Ito's colours. Lines often coincide, so each has its own marker and dashes too.
_STYLES = {
    JOINTLY: ("#CC79A7", "D", "-"),
    "fitroute": ("#0072B2", "o", "-"),
    "fewest_hops": ("#D55E00", "s", "--"),
    "inverse_bandwidth": ("#E69F00", "^", "-."),
    "widest": ("#009E73", "x", ":"),
}
_OTHER_STYLES = (
    ("#56B4E9", "v", "--"),
    ("#D55E00", "P", "-."),
    ("#E69F00", "*", ":"),
    ("#000000", "+", "--"),
    ("#999999", "h", "-."),
)


def draw(summaries: Sequence[Summary], title: str, file_format: str) -> bytes:
    """The share of the offered traffic that is accepted, and the mean hops, against the load."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    accepted, hops = figure.subplots(1, 2)
    others = itertools.cycle(_OTHER_STYLES)
    for policy in dict.fromkeys(each["policy"] for each in summaries):
        colour, marker, dashes = _STYLES.get(policy) or next(others)
        rows = [each for each in summaries if each["policy"] == policy]
        shares = [x["accepted_bps"] / x["offered_bps"] if x["offered_bps"] else 1 for x in rows]
        means = [x["mean_hops"] or math.nan for x in rows]
        for axes, values in ((accepted, shares), (hops, means)):
            axes.plot(
                [each["load"] for each in rows],
                values,
                label=LABELS.get(policy, policy).replace("$", r"\$").lstrip("_"),
                color=colour,
                marker=marker,
                linestyle=dashes,
                fillstyle="none",
            )
    if rows := [each for each in summaries if each["policy"] == JOINTLY]:
        bounds = [x["bound_bps"] / x["offered_bps"] if x["offered_bps"] else 1 for x in rows]
        accepted.plot([x["load"] for x in rows], bounds, "k_:", label="bound", linewidth=1)
    accepted.set_ylabel("Traffic accepted")
    accepted.yaxis.set_major_formatter(PercentFormatter(1))
    hops.set_ylabel("Mean hops of accepted demands")
    loads = sorted({each["load"] for each in summaries})
    for axes in (accepted, hops):
        axes.set_xscale("log")
        axes.set_xticks(loads, [f"{load:g}" for load in loads])
        axes.minorticks_off()
        axes.set_xlabel("Load, as a multiple of the file's rates")
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    lines, labels = accepted.get_legend_handles_labels()
    figure.legend(
        lines, labels, loc="outside lower center", ncols=min(len(labels), 4), frameon=False
    )
    return _picture(figure, title, file_format)


def draw_outages(
    outages: Sequence[OutageReport], carried: int, title: str, file_format: str
) -> bytes:
    """A bar for each failure: the share of the carried traffic that it loses."""
    figure = Figure(figsize=(9, 1.6 + 0.3 * len(outages)), layout="constrained")
    axes, rows = figure.subplots(), range(len(outages))
    cut_off = [each["cut_off_bps"] / (carried or 1) for each in outages]
    no_room = [(each["lost_bps"] - each["cut_off_bps"]) / (carried or 1) for each in outages]
    axes.barh(rows, cut_off, color="#0072B2", label="no path is left")
    axes.barh(rows, no_room, left=cut_off, color="#E69F00", label="no path has room")
    axes.set_yticks(rows, [f"{x['kind']} {x['name']}"[:60] for x in outages], parse_math=False)
    axes.invert_yaxis()
    axes.set_xlim(left=0)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set_xlabel("Traffic lost, of what the plan carries")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return _picture(figure, title, file_format)


def _picture(figure: Figure, title: str, file_format: str) -> bytes:
    figure.suptitle(title, parse_math=False)
    picture = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # of a letter in the title that the font lacks
        figure.savefig(picture, format=file_format, dpi=110)
    return picture.getvalue()
