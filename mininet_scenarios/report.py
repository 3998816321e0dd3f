"""Printing what a scenario measured, beside what it should have been."""

import textwrap
from collections.abc import Iterable, Sequence

from rich import box
from rich.columns import Columns
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from topology.rates import format_rate, parse_rate

_LABEL_WIDTH, _WIDEST = 46, 100


def show(value: object) -> str:
    """A list of names is a path."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return " > ".join(map(str, value)) or "none"
    if isinstance(value, set | tuple):
        return ", ".join(sorted(map(show, value))) or "none"
    return str(value)


def show_rate(bps: float) -> str:
    """A measured rate, to the three figures that it is good for."""
    return format_rate(round(float(f"{bps:.3g}"))) if bps >= 1 else "0 bit/s"


class Report:
    """Each check prints a line, and a wrong one is remembered while the scenario goes on."""

    def __init__(self) -> None:
        self.console = Console(markup=False, highlight=False, emoji=False)
        if self.console.width > _WIDEST or not self.console.is_terminal:
            self.console.width = _WIDEST
        self.checks = 0
        self.wrong: list[str] = []

    def title(self, text: str) -> None:
        self.console.print(text, style="bold magenta")
        self.console.rule(style="dim")

    def step(self, title: str) -> None:
        self.console.print(f"\n{title}", style="bold")

    def note(self, text: str) -> None:
        for line in textwrap.wrap(text, self.console.width - 4, break_on_hyphens=False):
            self.console.print(f"    {line}", style="italic")

    def table(self, headings: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
        table = Table(*headings, box=box.ROUNDED, border_style="dim", header_style="cyan")
        for row in rows:
            table.add_row(*(Text(show(cell)) for cell in row))
        self.console.print(Padding(table, (0, 0, 0, 2), expand=False))

    def columns(self, items: Iterable[str]) -> None:
        columns = Columns(map(Text, items), padding=(0, 3), column_first=True)
        self.console.print(Padding(columns, (0, 0, 0, 4), expand=False))

    def check(self, what: str, measured: str, holds: bool, wanted: str = "") -> None:
        self.checks += 1
        if not holds:
            self.wrong.append(what)
        marks = "x+" if self.console.options.ascii_only else "✗✓"
        line = Text.assemble(
            (f"  {marks[holds]} ", "green" if holds else "bold red"),
            f"{what:<{_LABEL_WIDTH}} ",
            (measured, "cyan" if holds else "bold red"),
            (f"  ({wanted})" if wanted else "", "dim"),
        )
        self.console.print(line, soft_wrap=True)

    def equal(self, what: str, measured: object, wanted: object) -> None:
        holds = measured == wanted
        self.check(what, show(measured), holds, "" if holds else f"should be {show(wanted)}")

    def at_most(self, what: str, measured: float, most: float, unit: str = "") -> None:
        figure, limit = (f"{round(each, 1):g} {unit}".strip() for each in (measured, most))
        self.check(what, figure, measured <= most, f"at most {limit}")

    def rate(
        self,
        what: str,
        bps: float,
        nominal: str | float,
        least: float = 0.95,
        most: float = 1.1,
    ) -> None:
        """A rate must lie between two shares of the nominal one."""
        share = bps / parse_rate(nominal)
        wanted = f"{share:.0%} of {show_rate(parse_rate(nominal))}; {least:.0%} to {most:.0%}"
        self.check(what, show_rate(bps), least <= share <= most, wanted)

    def verdict(self, seconds: float) -> None:
        if self.wrong:
            text = f"Failed {len(self.wrong)} of {self.checks} checks: {'; '.join(self.wrong)}"
            self.console.print(f"\n{text}", style="bold red")
        else:
            text = f"Passed all {self.checks} checks in {seconds:.0f} s."
            self.console.print(f"\n{text}", style="bold green")
