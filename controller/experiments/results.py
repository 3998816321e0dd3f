"""The tables of an experiment, with confidence intervals, and writing them to a folder."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from controller import saving
from controller.experiments.confidence import grouped, mean_of
from controller.experiments.experiment import Experiment
from controller.experiments.figures import Interval, Row, figures, rounded
from controller.experiments.play import Run
from controller.planning.offline import OfflineNetwork

TABLES = ("summary", "means", "series", "links")
FILES = (
    *(f"{name}.csv" for name in TABLES),
    *(f"{name}.{kind}" for name in ("summary", "series") for kind in ("png", "pdf")),
    "about.txt",
)
_SUMMARY_ONLY = ("mean_max_utilisation", "mean_best_utilisation", "p95_completion_s")


@dataclass
class Results:
    """Each table is a list of dicts, as ``pandas.DataFrame`` takes it."""

    experiment: Experiment = field(repr=False)
    notes: list[str]
    """Which figures are modelled and which measured, and what went wrong in a policy."""
    summary: list[Row] = field(default_factory=list)
    series: list[Row] = field(default_factory=list, repr=False)
    links: list[Row] = field(default_factory=list, repr=False)

    def add(self, run: Run, intervals: Sequence[Interval]) -> None:
        links, names = self.experiment.links, OfflineNetwork(self.experiment.net).name
        key: Row = {"policy": run.policy, "seed": run.seed, "load": run.load}
        for each in intervals:
            found = figures([each], links.capacity).items()
            times: Row = {"start_s": each.period.start, "end_s": each.period.end}
            self.series.append(key | times | {x: y for x, y in found if x not in _SUMMARY_ONLY})
        counted = [each for each in intervals if each.period.end > self.experiment.given.warmup]
        self.summary.append(key | figures(counted, links.capacity))
        loads = np.array([each.load for each in counted])
        means = np.average(loads, axis=0, weights=[each.seconds for each in counted])
        for link, capacity, mean, most in zip(
            links.all, links.capacity, means, loads.max(axis=0), strict=True
        ):
            self.links.append(
                key
                | {
                    "src": names(link.src.dpid),
                    "dst": names(link.dst.dpid),
                    "capacity_bps": round(capacity),
                    "mean_bps": round(mean),
                    "mean_utilisation": rounded(mean / capacity),
                    "max_utilisation": rounded(most / capacity),
                }
            )
        start = f"The built-in choice stood in for {run.policy}"
        reason = next(filter(None, (each.fallback_reason for each in intervals)), None)
        if reason and not any(note.startswith(f"{start}:") for note in self.notes):
            self.notes.append(f"{start}: {reason}")

    @property
    def means(self) -> list[Row]:
        """A row for each policy, load and figure: its mean over the seeds, and the 95% interval."""
        names = [name for name in self.summary[0] if name not in Run._fields]
        return [
            {"policy": policy, "load": load, "figure": name, **mean_of(rows, name)}
            for (policy, load), rows in grouped(self.summary, "policy", "load").items()
            for name in names
        ]

    def write(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the tables as CSV, and with matplotlib the plots. Return the files."""
        files: dict[str, Iterable[bytes]] = {}
        for name in TABLES:
            rows = getattr(self, name)
            files[f"{name}.csv"] = saving.as_csv(list(rows[0]), (row.values() for row in rows))
        if find_spec("matplotlib"):
            from controller.experiments.plots import pictures

            files |= {
                name: [picture]
                for name, picture in pictures(
                    self.summary, self.series, self.experiment.periods, self.notes[0]
                )
            }
        files["about.txt"] = [f"{note}\n".encode(errors="replace") for note in self.notes]
        Path(folder).mkdir(parents=True, exist_ok=True)
        for name, pieces in files.items():
            saving.save(Path(folder, name), pieces)
        return [Path(folder, name) for name in files]
