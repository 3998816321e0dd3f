"""What the caller says about a file, where the file itself leaves room for doubt."""

import re
from dataclasses import dataclass
from typing import Literal, TypeAlias

from topology.rates import parse_unit

Layout: TypeAlias = Literal["list", "matrix"]

NO_COLUMN = "none"
_IN_PYTHON = {
    "--default-capacity": "default_capacity=",
    "--unit": "unit=",
    "--capacity-column": "capacity=",
    "--delay-column": "delay=",
    "--cost-column": "cost=",
    "--directed": "directed=True",
    "--undirected": "directed=False",
    "--header": "header=True",
    "--no-header": "header=False",
    "--layout": "layout=",
    "--sheet": "sheet=",
    "--matrix": "matrix=",
    "--demands": "load_demands",
}


@dataclass(frozen=True, slots=True)
class Hints:
    """The options of ``load`` and ``load_demands``. None leaves the matter to the file."""

    default_capacity: int | None = None
    unit: str | None = None
    capacity: str | int | None = None
    delay: str | int | None = None
    directed: bool | None = None
    header: bool | None = None
    layout: Layout | None = None
    sheet: str | None = None
    matrix: int | None = None
    cost: str | int | None = None

    def __post_init__(self) -> None:
        if self.unit is not None:
            object.__setattr__(self, "unit", parse_unit(self.unit))
        for name, choice in self.columns().items():
            object.__setattr__(self, name, _column(name, choice))
        if self.layout not in (None, "list", "matrix"):
            raise ValueError(f"layout must be 'list' or 'matrix', not {self.layout!r}")
        if self.matrix is not None and (type(self.matrix) is not int or self.matrix < 1):
            raise ValueError(f"matrices are counted from 1, so {self.matrix!r} is none of them")

    def columns(self) -> dict[str, str | int | None]:
        return {"capacity": self.capacity, "delay": self.delay, "cost": self.cost}


def _column(name: str, given: object) -> str | int | None:
    if given is None:
        return None
    text = str(given).strip()
    if given is False or text.lower() == NO_COLUMN:
        return NO_COLUMN
    if given is True or re.fullmatch(r"|-\d+|0+", text):
        raise ValueError(f"the {name} column is a name, a number from 1 or 'none', not {given!r}")
    return int(text) if re.fullmatch("[0-9]{1,9}", text) else text


def with_python_names(message: str) -> str:
    """Messages name the command line's options. Add the arguments that they stand for."""
    named = dict.fromkeys(_IN_PYTHON.get(word) for word in re.findall("--[a-z-]+", message))
    arguments = ", ".join(filter(None, named))
    return f"{message} ({arguments} in Python)" if arguments else message
