"""A comparison as a picture. This is the only module that needs matplotlib."""

import io
import math
import warnings
from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from controller.planning.policies import LABELS
from controller.planning.report import Summary

# Okabe and Ito's colours. Lines often coincide, so each has its own marker and dashes too.
_STYLES = {
    "fitroute": ("#0072B2", "o", "-"),
    "fewest_hops": ("#D55E00", "s", "--"),
    "inverse_bandwidth": ("#E69F00", "^", "-."),
    "widest": ("#009E73", "x", ":"),
}


def draw(summaries: Sequence[Summary], title: str, file_format: str) -> bytes:
    """The share of the offered traffic that is accepted, and the mean hops, against the load."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    accepted, hops = figure.subplots(1, 2)
    for policy, (colour, marker, dashes) in _STYLES.items():
        rows = [each for each in summaries if each["policy"] == policy]
        shares = [x["accepted_bps"] / x["offered_bps"] if x["offered_bps"] else 1 for x in rows]
        means = [x["mean_hops"] or math.nan for x in rows]
        for axes, values in ((accepted, shares), (hops, means)):
            axes.plot(
                [each["load"] for each in rows],
                values,
                label=LABELS[policy],
                color=colour,
                marker=marker,
                linestyle=dashes,
                fillstyle="none",
            )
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
    figure.suptitle(title, parse_math=False)
    lines, labels = accepted.get_legend_handles_labels()
    figure.legend(lines, labels, loc="outside lower center", ncols=len(labels), frameon=False)
    picture = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # of a letter in the title that the font lacks
        figure.savefig(picture, format=file_format, dpi=110)
    return picture.getvalue()
