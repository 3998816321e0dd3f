"""``fitroute experiment``."""

import os
import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli import files, options, output
from controller.cli.failures import Failure

if TYPE_CHECKING:
    from controller.experiments import Experiment, Results

_COLUMNS = {  # each with its heading, and a factor and format for its numbers
    "blocking": (">Blocked %", 100, ".2f"),
    "max_utilisation": (">Max utilisation %", 100, ".1f"),
    "best_utilisation": (">Best %", 100, ".1f"),
    "mean_hops": (">Hops", 1, ".2f"),
    "delay_ms": (">Delay ms", 1, ".3g"),
    "loss": (">Loss %", 100, ".2f"),
    "completion_s": (">Completion s", 1, ".3g"),
}


def experiment(
    file: Annotated[str, typer.Argument(metavar="FILE.toml", help="The experiment.")],
    out: Annotated[
        str | None, typer.Option(metavar="DIR", help="Write CSV and plots to this folder.")
    ] = None,
    mininet: Annotated[
        bool, typer.Option("--mininet", help="Send real packets, in real time. It needs root.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Compare routing policies on one network, with the same traffic and faults."""
    from controller import experiments
    from controller.experiments.play import runs

    try:
        loaded = _load(file)
        if out is not None:
            _check_folder(Path(out), loaded)
        count = len(runs(loaded))
        if mininet:
            seconds = f"{count * loaded.duration:,.0f} s"
            output.complain("note", f"{output.count(count, 'run')} will take over {seconds}.")
        with output.progress(output.count(count, "run"), count * len(loaded.periods)) as advance:
            results = experiments.run(loaded, mininet=mininet, progress=advance)
    except experiments.ExperimentError as error:
        raise Failure("invalid_file", str(error)) from None
    except experiments.MininetError as error:
        raise Failure("no_controller", str(error)) from None
    written = [] if out is None else results.write(out)
    for note in results.notes[1:]:
        output.complain("warning", note)
    if as_json:
        output.show_json({"summary": results.summary, "notes": results.notes})
        return
    _show(results)
    if written:
        output.say(f"Written to {out}: {', '.join(path.name for path in written)}")


def _load(file: str) -> "Experiment":
    from controller import experiments
    from topology import FormatWarning

    with warnings.catch_warnings(record=True, action="always", category=FormatWarning) as notes:
        loaded = experiments.load(file)
    for note in notes or ():
        output.complain("warning", note.message)
    return loaded


def _check_folder(folder: Path, loaded: "Experiment") -> None:
    """Refuse before the work what could not be written after it."""
    from controller.experiments.results import FILES

    nearest = next(each for each in (folder, *folder.absolute().parents) if os.path.lexists(each))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise Failure("cannot_write", f"Cannot write to {nearest}: give --out another folder.")
    for name in FILES if folder.is_dir() else ():
        files.check_target(str(folder / name), *map(str, loaded.inputs))
    if find_spec("matplotlib") is None:
        output.complain("warning", "Plots need matplotlib: pip install '.[plot]' in the checkout.")


def _show(results: "Results") -> None:
    given = results.experiment.given
    rows: dict[tuple[Any, Any], dict[Any, str | None]] = {}
    for each in (each for each in results.means if each["figure"] in _COLUMNS):
        cells = rows.setdefault((each["policy"], each["load"]), {})
        cells[each["figure"]] = _cell(**each)
    output.show_table(
        ["Policy", ">Load", *(heading for heading, _, _ in _COLUMNS.values())],
        (
            (policy, None if given.loads == [1] else f"{load:g}", *map(cells.get, _COLUMNS))
            for (policy, load), cells in rows.items()
        ),
    )
    output.say()
    if len(given.seeds) > 1:
        output.say(f"Means over {len(given.seeds)} seeds, with their 95% confidence intervals.")
    output.say(results.notes[0])


def _cell(figure: Any, mean: Any, high: Any, **_: Any) -> str | None:
    if mean is None:
        return None
    factor, style = _COLUMNS[figure][1:]
    margin = "" if high is None else f" ± {factor * (high - mean):{style}}"
    return f"{factor * mean:{style}}{margin}"
