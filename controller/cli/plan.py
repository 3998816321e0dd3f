"""``fitroute plan``."""

import importlib.util
import math
import random
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from controller.cli import file_options, files, options, output, plan_views
from controller.cli.failures import Failure, Status
from controller.model.problems import Problem

if TYPE_CHECKING:
    from controller.planning.plan import Planner
    from controller.planning.report import Report, Summary
    from controller.routing.policy.policy import Policy

RISING_LOADS = (0.5, 1.0, 2.0, 4.0, 8.0)
PLOT_FORMATS = ("png", "svg", "pdf")
TIME_LIMIT = 120.0
MOST_BARS = 100


@file_options.taking(file_options.OF_BOTH)
def plan(
    demands: Annotated[
        str, typer.Argument(metavar="DEMANDS", help="A table, matrix, SNDlib or REPETITA file.")
    ],
    network: Annotated[
        str,
        typer.Option(
            metavar="FILE", help="A network file, or the example ladder, campus or coast."
        ),
    ],
    reading: file_options.Reading = file_options.AS_IT_SAYS,
    load: Annotated[
        str | None,
        typer.Option(metavar="X[,X...]", help="Multiply every rate. A comparison takes several."),
    ] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Choose paths by fit, hops, ospf, ecmp, widest, least-loaded or FILE.py:FUNCTION. "
            "A comparison takes several.",
        ),
    ] = None,
    shuffle: Annotated[
        int | None, typer.Option(metavar="SEED", help="Offer the demands in random order.")
    ] = None,
    optimize: Annotated[
        bool, typer.Option("--optimize", help="Place the demands jointly, and give the bound.")
    ] = False,
    time_limit: options.TimeLimit = None,
    failures: Annotated[
        bool,
        typer.Option("--failures", help="List what each link, switch or risk costs if it fails."),
    ] = False,
    compare: Annotated[
        bool,
        typer.Option(
            "--compare", help="Set it beside other policies: by default, three usual ones."
        ),
    ] = False,
    plot: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="Draw a comparison over rising load, or the failures: png, svg or pdf.",
        ),
    ] = None,
    top: Annotated[
        int, typer.Option(min=0, metavar="N", help="The rows of each list; 0 for all.")
    ] = 10,
    csv: options.CsvFile = None,
    as_json: options.Json = False,
) -> None:
    """Try a file of demands on a network, offline.

    The demands go through the controller's own admission, in the file's order unless --optimize
    is given. The exit status is 1 if some do not fit, except in a comparison.
    """
    if compare and failures:
        raise Failure("invalid_request", "--failures tries one plan. Leave out --compare.")
    if time_limit is not None and not optimize:
        raise Failure("invalid_request", "--time-limit goes with --optimize.")
    compare = compare or (plot is not None and not failures)
    default_loads = RISING_LOADS if plot and compare else (1.0,)
    loads = default_loads if load is None else _read_loads(load)
    if len(loads) > 1 and not compare:
        advice = (
            "--failures takes one load."
            if failures
            else "Several loads go with --compare or --plot."
        )
        raise Failure("invalid_request", advice)
    if policy and not compare and (len(policy) > 1 or optimize):
        advice = "Several policies, or a policy beside --optimize, go with --compare."
        raise Failure("invalid_request", advice)
    options.one_format(as_json, csv)
    if plot is not None:
        _check_plot(plot)
    for target in (csv, plot):
        files.check_target(target, demands, network)
    planner = _planner(demands, network, reading)
    if shuffle is not None:
        random.Random(shuffle).shuffle(planner.offers)
    seconds = (time_limit or TIME_LIMIT) if optimize else None
    title = output.printable(f"{Path(network).name}: {output.count(len(planner.offers), 'demand')}")
    outputs = _Outputs(as_json, csv, plot, title, top or None)
    with ExitStack() as closing:
        policies = [_policy(each, closing) for each in dict.fromkeys(policy or ())]
        if compare:
            _put_comparison(_compare(planner, policies, loads, seconds), outputs)
            return
        report = _place(planner, policies, loads[0], seconds, failures=failures)
    _put_report(report, outputs, ports=planner.network.has_ports)
    if report["summary"]["accepted"] < report["summary"]["demands"]:
        raise typer.Exit(Status.REFUSED)


class _Outputs(NamedTuple):
    as_json: bool
    csv: str | None
    plot: str | None
    title: str
    top: int | None


def _put_report(report: "Report", outputs: _Outputs, *, ports: bool) -> None:
    as_json, csv, plot, title, top = outputs
    summary = report["summary"]
    plan_views.warn_of_stand_ins(summary, report["demands"])
    if csv is not None and "failures" in report:
        plan_views.write_outages(csv, report["failures"])
    elif csv is not None:
        plan_views.write_demands(csv, report["demands"])
    if as_json:
        output.show_json(report)
    elif csv != "-":
        plan_views.show_report(report, top, ports=ports)
    if plot is not None:
        from controller.planning.plot import draw_outages

        worst = report["failures"][: top or MOST_BARS]
        carried = summary.get("peak_bps", summary["accepted_bps"])
        files.write(plot, draw_outages(worst[:MOST_BARS], carried, title, _suffix(plot)))


def _put_comparison(summaries: list["Summary"], outputs: _Outputs) -> None:
    as_json, csv, plot, title, _ = outputs
    for summary in summaries:
        plan_views.warn_of_stand_ins(summary)
    if as_json:
        output.show_json({"results": summaries})
    elif csv != "-":
        plan_views.show_comparison(summaries)
    if csv is not None:
        columns = list(dict.fromkeys(key for each in summaries for key in each))
        files.write_csv(csv, columns, ([dict(x).get(key, 0) for key in columns] for x in summaries))
    if plot is not None:
        from controller.planning.plot import draw

        files.write(plot, draw(summaries, title, _suffix(plot)))


def _read_loads(text: str) -> Sequence[float]:
    try:
        loads = [float(part) for part in text.split(",")]
    except ValueError:
        loads = [math.nan]
    if not all(1e-9 <= load <= 1e9 for load in loads):
        detail = f"--load takes positive factors such as 2 or 0.5,1,2, not {text!r}."
        raise Failure("invalid_request", detail)
    return sorted(set(loads))


def _suffix(name: str) -> str:
    return Path(name).suffix.lower().removeprefix(".")


def _check_plot(name: str) -> None:
    if _suffix(name) not in PLOT_FORMATS:
        raise Failure("invalid_request", f"--plot writes .png, .svg or .pdf files, not {name!r}.")
    if importlib.util.find_spec("matplotlib") is None:
        detail = "--plot needs matplotlib: pip install '.[plot]' in the checkout. Or use --compare."
        raise Failure("missing_package", detail)


def _planner(demands: str, network: str, reading: file_options.Reading) -> "Planner":
    from controller.planning.plan import Planner

    known, wanted = files.read_both(network, demands, reading)
    try:
        with output.progress("Filling the table"):
            return Planner(known, wanted)
    except Problem as problem:
        where = f"{demands}, line {problem.facts['line']}"
        raise Failure(problem.code, f"{where}: {problem.detail}", **problem.facts) from None


def _policy(name: str, closing: ExitStack) -> "Policy":
    from controller.runtime.policy_process import load_policy

    try:
        policy = load_policy(name, seed=0)
    except ValueError as error:
        raise Failure("invalid_request", f"{error}.") from None
    closing.callback(policy.close)
    return policy


def _place(
    planner: "Planner",
    policies: Sequence["Policy"],
    load: float,
    seconds: float | None,
    *,
    failures: bool,
) -> "Report":
    """By the one policy, if there is one. With ``seconds``, by the optimiser."""
    from controller.planning.outages import single_outages, try_outages
    from controller.planning.report import Reporter
    from controller.routing.policy.policy import FIT

    if seconds is None:
        with output.progress("Placing demands", len(planner.offers)) as advance:
            placed = planner.place(policies[0] if policies else FIT, load, advance=advance)
    else:
        from controller.planning import joint

        with output.progress("Optimising", joint.steps(planner)) as advance:
            placed = joint.place_jointly(planner, load, seconds, advance=advance)
    report = Reporter(planner.network).report(placed, load)
    stand_ins: list[str] = []
    if failures:
        with output.progress("Trying failures", len(single_outages(planner.network))) as advance:
            report["failures"] = try_outages(placed, planner.network, advance, stand_ins)
    if stand_ins:
        counted = output.count(len(stand_ins), "repair")
        cause = f"first since {stand_ins[0]}"
        output.complain("warning", f"The built-in choice stood in for {counted}, {cause}.")
    return report


def _compare(
    planner: "Planner", policies: Sequence["Policy"], loads: Sequence[float], seconds: float | None
) -> list["Summary"]:
    from controller.planning import joint
    from controller.planning.report import compare, compared

    rows = compared(policies)
    steps = len(planner.offers) * len(rows) + (joint.steps(planner) if seconds else 0)
    with output.progress("Comparing", steps * len(loads)) as advance:
        jointly = partial(joint.place_jointly, planner, explain=False, advance=advance)
        return compare(
            planner, loads, advance, partial(jointly, seconds=seconds) if seconds else None, rows
        )
