"""The keys of an experiment's TOML file, and what each may hold."""

import difflib
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ByteSize,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from controller.model.request import Rate
from topology.rates import parse_unit
from topology.times import parse_span

MOST_BYTES = 2**20
MOST_SEEDS = 1000


class ExperimentError(ValueError):
    """An experiment that cannot run. The message names the cause."""


def _span(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return parse_span(value[:-2]) / 1000 if value.endswith("ms") else parse_span(value)


def _per_second(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    count, _, span = value.partition("/")
    try:
        return float(count) / parse_span(span if span.strip()[0].isdigit() else f"1{span}")
    except (ValueError, IndexError, ZeroDivisionError):
        raise ValueError(f'write it like "4/s" or "30/min", not {value[:40]!r}') from None


def _bytes(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if not value.rstrip().endswith("B"):  # 2Mb and 2M could be bits
        raise ValueError(f'write bytes, like "500kB" or "2MB", not {value[:40]!r}')
    return int(TypeAdapter(ByteSize).validate_python(value))


def _listed(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple) else [value]


def _seeds(value: Any) -> Any:
    if type(value) is not int:
        return value
    if not 1 <= value <= MOST_SEEDS:
        raise ValueError(f"write a number of seeds from 1 to {MOST_SEEDS:,}, or list them")
    return list(range(1, value + 1))


def _distinct(values: list[Any]) -> list[Any]:
    for number, value in enumerate(values):
        if value in values[:number]:
            raise ValueError(f"{value} is listed twice")
    return values


def _named_file(value: Any) -> Any:
    if isinstance(value, str | Path):
        return {"file": str(value)}
    return value


_ONE_OR_MORE = Field(min_length=1, max_length=MOST_SEEDS)
Moment = Annotated[float, Field(ge=0, le=1e9), BeforeValidator(_span)]
Span = Annotated[float, Field(ge=1e-3, le=1e9), BeforeValidator(_span)]
Size = Annotated[int, Field(ge=1, le=10**15), BeforeValidator(_bytes)]
Factor = Annotated[float, Field(ge=1e-9, le=1e9)]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _knows_each_key(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise ValueError("write a table of keys and values")
        for key in (key for key in given if key not in cls.model_fields):
            if key in Description.model_fields:
                raise ValueError(f"{key} belongs at the top of the file, before any [table]")
            close = difflib.get_close_matches(str(key).lower(), cls.model_fields, n=1)
            advice = f"Did you mean {close[0]}?" if close else f"Use {', '.join(cls.model_fields)}."
            raise ValueError(f"there is no key {str(key)[:40]!r}. {advice}")
        return given


class DemandsFile(_Table):
    """A file, with the options of ``topology.load_demands``."""

    file: Annotated[str, Field(min_length=1)]
    unit: Annotated[str, AfterValidator(parse_unit)] | None = None
    header: bool | None = None
    layout: Literal["list", "matrix"] | None = None
    sheet: str | None = None

    @property
    def options(self) -> dict[str, Any]:
        return {key: value for key, value in self if key != "file" and value is not None}


class NetworkFile(DemandsFile):
    """The same for ``topology.load``."""

    default_capacity: Rate | None = None
    capacity: str | int | None = None
    delay: str | int | None = None
    cost: str | int | None = None
    directed: bool | None = None


class Traffic(_Table):
    demands: Annotated[DemandsFile, BeforeValidator(_named_file)] | None = None
    model: Literal["gravity", "uniform"] | None = None
    total: Rate | None = None
    matrices: Annotated[int, Field(ge=1)] = 1
    nodes: Annotated[list[str], Field(min_length=2)] | None = None
    arrivals: Annotated[Factor, BeforeValidator(_per_second)] | None = None
    holding: Span | None = None
    size: Annotated[list[Size], _ONE_OR_MORE, BeforeValidator(_listed)] | None = None
    rate: Annotated[list[Rate], _ONE_OR_MORE, BeforeValidator(_listed)] | None = None
    reserve: bool | None = None

    @property
    def is_reserved(self) -> bool:
        """Matrices are carried whole by default, so that utilisations can be compared."""
        return self.arrivals is not None if self.reserve is None else self.reserve

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        if (self.demands is None) == (self.model is None):
            raise ValueError('give either demands = "FILE" or model = "gravity"')
        for needed, keys in (
            ("model", ("total", "matrices", "nodes")),
            ("arrivals", ("holding", "size", "rate")),
        ):
            for key in keys:
                if key in self.model_fields_set and getattr(self, needed) is None:
                    raise ValueError(f"{key} goes with {needed}")
        if self.arrivals is not None:
            if self.rate is None or (self.holding is None) == (self.size is None):
                raise ValueError("arrivals need a rate, and either holding or size")
            if self.total is not None:
                raise ValueError("total does not go with arrivals, whose rate sets the traffic")
        return self


class Fault(_Table):
    link: str | None = None
    switch: str | None = None
    at: Moment
    until: Moment | None = None

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        if (self.link is None) == (self.switch is None):
            raise ValueError('give either link = "A-B" or switch = "A"')
        if self.until is not None and self.until <= self.at:
            raise ValueError("until must be later than at")
        return self


class Description(_Table):
    network: Annotated[NetworkFile, BeforeValidator(_named_file)]
    policies: Annotated[
        list[Any], _ONE_OR_MORE, BeforeValidator(_listed), AfterValidator(_distinct)
    ] = ["fit"]
    seeds: Annotated[
        list[Annotated[int, Field(ge=0, lt=2**32)]],
        _ONE_OR_MORE,
        BeforeValidator(_seeds),
        AfterValidator(_distinct),
    ] = [1]
    loads: Annotated[
        list[Factor], _ONE_OR_MORE, BeforeValidator(_listed), AfterValidator(_distinct)
    ] = [1.0]
    duration: Span | None = None
    warmup: Moment = 0
    interval: Span | None = None
    best: bool | None = None
    traffic: Traffic
    faults: Annotated[list[Fault], Field(max_length=10_000), BeforeValidator(_listed)] = []

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        if self.duration is None and (self.traffic.arrivals or self.faults or self.warmup):
            raise ValueError('arrivals, faults and warmup need a duration, such as "300s"')
        starts = [("warmup", self.warmup), *(("a fault's at", each.at) for each in self.faults)]
        for key, moment in starts:
            if self.duration is not None and moment >= self.duration:
                raise ValueError(f"{key} is {moment:g} s, and the duration only {self.duration:g}")
        return self


def read(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            if len(data := file.read(MOST_BYTES + 1)) > MOST_BYTES:
                raise ExperimentError("an experiment's file holds at most 1 MiB")
        return tomllib.loads(data.decode("utf-8-sig"))
    except OSError as error:
        raise ExperimentError(error.strerror) from None
    except UnicodeDecodeError:
        raise ExperimentError("TOML must be UTF-8: save the file in that encoding") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ExperimentError(f"not TOML: {error}") from None


def check(keys: Mapping[str, Any]) -> Description:
    try:
        return Description.model_validate(dict(keys))
    except ValidationError as error:
        faults = []
        for each in error.errors(include_url=False, include_input=False)[:5]:
            where = " ".join(x if isinstance(x, str) else f"#{x + 1}" for x in each["loc"])
            what = each["msg"].removeprefix("Value error, ").replace("Field required", "missing")
            faults.append(f"{where}: {what}" if where else what)
        raise ExperimentError("; ".join(faults)) from None
