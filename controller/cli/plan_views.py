"""Plans as people read them, and as CSV."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

from controller.cli import files, output
from controller.cli.failures import reworded

if TYPE_CHECKING:
    from controller.planning.outages import OutageReport
    from controller.planning.report import DemandReport, LinkReport, Report, Summary

_OUT_OF_TIME = "The optimiser's time ran out, so another run may differ. See --time-limit."


def write_demands(name: str, demands: Sequence["DemandReport"]) -> None:
    from controller.planning.report import DemandReport

    rows = (
        [_path(cell) if isinstance(cell, list) else cell for cell in demand.values()]
        for demand in demands
    )
    columns = [x for x in DemandReport.__annotations__ if x in DemandReport.__required_keys__]
    files.write_csv(name, list(demands[0]) if demands else columns, rows)


def write_outages(name: str, outages: Sequence["OutageReport"]) -> None:
    from controller.planning.outages import OutageReport

    columns = [each for each in OutageReport.__annotations__ if each != "lost_ids"]
    files.write_csv(name, columns, ([dict(each)[x] for x in columns] for each in outages))


def show_report(report: "Report", top: int | None, *, ports: bool) -> None:
    summary = report["summary"]
    carried, offered = summary["accepted_bps"], summary["offered_bps"]
    output.say(
        f"{summary['accepted']:,} of {output.count(summary['demands'], 'demand')} fit: "
        f"{output.rate(carried)} of {output.rate(offered)} ({output.share(carried, offered)})"
        + (f", on {summary['mean_hops']:.2f} hops on average." if summary["mean_hops"] else "."),
        bold=True,
    )
    if "bound_bps" in summary:
        bound = summary["bound_bps"]
        share = f"{carried * 10_000 // bound / 100:g}% of the bound" if bound else "the bound"
        output.say(
            f"That is {share}: no plan carries over {output.rate(bound)}, even with demands split."
        )
    if not summary.get("complete", True):
        output.say(_OUT_OF_TIME)
    if "failures" in report:
        _show_outages(report["failures"], summary.get("peak_bps", carried), top)
        return
    largest = sorted(report["demands"], key=lambda demand: -demand["rate_bps"])
    if placed := [demand for demand in largest if demand["accepted"]]:
        _heading("Placed", len(placed), top, "largest")
        output.show_table(
            ("Id", ">Rate", ">Hops", "Path", "Backup", "From", "Until"),
            [
                (
                    x["id"],
                    output.rate(x["rate_bps"]),
                    x["hops"],
                    _path(x["path"]),
                    _path(x["backup"]),
                    *map(_time, (x.get("start_at"), x.get("end_at"))),
                )
                for x in placed[:top]
            ],
        )
    if refused := [demand for demand in largest if not demand["accepted"]]:
        reasons = Counter(demand["reason"] for demand in refused).most_common()
        tally = ", ".join(f"{number:,} {reason}" for reason, number in reasons)
        _heading(f"Not placed ({tally})", len(refused), top, "largest")
        output.show_table(
            ("Id", ">Line", "Why"), [(x["id"], x["line"], _why(x)) for x in refused[:top]]
        )
    if used := [link for link in report["links"] if _load(link)]:
        _heading("Links in use", len(used), top, "fullest")
        output.show_table(
            ("From", "To", ">Reserved", ">Unreserved", ">Capacity", ">Full"),
            [
                (
                    *_ends(x, ports=ports),
                    output.rate(x["reserved_bps"]),
                    output.rate(x["unreserved_bps"]) if "unreserved_bps" in x else None,
                    output.limit(x["capacity_bps"]),
                    output.share(_load(x), x["capacity_bps"]),
                )
                for x in used[:top]
            ],
        )
    if limits := sorted((x for x in report["links"] if x.get("price")), key=lambda x: -x["price"]):
        _heading("Links that limit the plan", len(limits), top, "dearest")
        output.show_table(
            ("From", "To", ">Capacity", ">1 Mbit/s more carries up to"),
            [
                (
                    *_ends(x, ports=ports),
                    output.limit(x["capacity_bps"]),
                    output.rate(round(x["price"] * 1e6)),
                )
                for x in limits[:top]
            ],
        )


def _time(at: str | None) -> str | None:
    return at if not at or at.startswith("+") else output.local_time(at)


def _load(link: "LinkReport") -> int:
    return link["reserved_bps"] + link.get("unreserved_bps", 0)


def warn_of_stand_ins(summary: "Summary", demands: Sequence["DemandReport"] = ()) -> None:
    if number := summary.get("stand_ins"):
        first = next((f" For {x['id']}, {x['stand_in']}." for x in demands if x["stand_in"]), "")
        counted = output.count(number, "demand")
        cause = first or " Leave out --compare to see why."
        output.complain(
            "warning", f"The built-in choice stood in for {summary['policy']} on {counted}.{cause}"
        )


def _ends(link: "LinkReport", *, ports: bool) -> tuple[str, str]:
    if ports:
        return f"{link['src']}:{link['src_port']}", f"{link['dst']}:{link['dst_port']}"
    return link["src"], link["dst"]


def _show_outages(outages: Sequence["OutageReport"], carried: int, top: int | None) -> None:
    titles = {"link": "Link failures", "switch": "Switch failures"}
    if any(each["kind"] == "risk" for each in outages):
        titles["risk"] = "Shared risks"
    for kind, title in titles.items():
        rows = [each for each in outages if each["kind"] == kind]
        harmless = sum(not each["lost"] for each in rows)
        _heading(f"{title} ({harmless:,} lose nothing)", len(rows), top, "worst")
        output.show_table(
            (
                kind.capitalize(),
                ">Lost",
                ">Share",
                ">Cut off",
                ">Demands lost",
                ">Moved",
                ">Unprotected",
            ),
            [
                (
                    x["name"],
                    output.rate(x["lost_bps"]),
                    output.share(x["lost_bps"], carried),
                    output.rate(x["cut_off_bps"]) if x["cut_off_bps"] else None,
                    f"{x['lost']:,}",
                    f"{x['moved']:,}",
                    x["unprotected"] or None,
                )
                for x in rows[:top]
            ],
        )


def _heading(title: str, rows: int, top: int | None, order: str) -> None:
    output.say()
    output.say(f"{title}: the {top} {order} of {rows:,}" if top and top < rows else f"{title}:")


def _path(nodes: list[str] | None) -> str | None:
    return " > ".join(nodes) if nodes else None


def _why(demand: "DemandReport") -> str:
    detail = reworded(demand["detail"] or "")
    if demand["reason"] == "displaced":  # the other reasons name the ends and the rate themselves
        return (
            f"{output.rate(demand['rate_bps'])} from {demand['src']} to {demand['dst']}: {detail}"
        )
    return detail


def show_comparison(summaries: Sequence["Summary"]) -> None:
    from controller.planning.report import JOINTLY, LABELS

    def mean(value: float | None) -> str | None:
        return None if value is None else f"{value:.2f}"

    rows: list[tuple[str | None, ...]] = []
    for each in summaries:
        load, offered = f"{each['load']:g}", each["offered_bps"]
        if each["policy"] == JOINTLY:
            bound = output.rate(each["bound_bps"]), output.share(each["bound_bps"], offered)
            rows.append((load, "bound", None, *bound, None, None))
        rows.append(
            (
                load,
                LABELS.get(each["policy"], each["policy"]),
                f"{each['accepted']:,}/{each['demands']:,}",
                output.rate(each["accepted_bps"]),
                output.share(each["accepted_bps"], offered),
                mean(each["mean_hops"]),
                mean(each["mean_extra_hops"]),
            )
        )
    columns = (">Load", "Policy", ">Demands", ">Accepted", ">Share", ">Mean hops", ">Extra hops")
    output.show_table(columns, rows)
    if not all(each.get("complete", True) for each in summaries):
        output.say(_OUT_OF_TIME)
