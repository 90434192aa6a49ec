"""What the page draws. It knows nothing of rigs: every view is rows of charts, with tables and places to jump to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

from pydantic import BaseModel, ConfigDict, Field

from rigdrive.signals.envelope import envelope, envelope_places, shows_every_sample
from rigdrive.signals.history import Array
from rigdrive.tables import Table

# The page gives each role its colour and its dashes.
Role = Literal["plain", "reference", "main", "other", "error", "other-error", "faint"]


class Query(BaseModel):
    """What the page asks to see. `start` and `end` are seconds, over so many `columns` of pixels."""

    model_config = ConfigDict(allow_inf_nan=False, frozen=True)

    view: str = ""
    event: str = ""
    play: int | None = None
    other: int | None = None
    choice: str = ""
    row: int | None = Field(default=None, ge=0)
    start: float = Field(default=-1e9, ge=-1e9, le=1e9)
    end: float = Field(default=1e9, ge=-1e9, le=1e9)
    columns: int = Field(default=1000, ge=10, le=8000)


@dataclass(frozen=True)
class Series:
    label: str
    role: Role
    values: Array


@dataclass(frozen=True)
class Level:
    """A line across a chart, such as a limit. The chart always shows it."""

    value: float
    label: str


@dataclass(frozen=True)
class Span:
    """A stretch of the x axis, to be shaded or jumped to. It may concern one `row`."""

    start: float
    end: float
    label: str = ""
    row: int | None = None


@dataclass(frozen=True)
class Axis:
    label: str
    is_log: bool = False
    is_whole: bool = False
    is_about_zero: bool = False
    range: tuple[float, float] | None = None


@dataclass(frozen=True)
class Chart:
    """With `has_peaks`, the points are the lowest and the highest value of each column in turn."""

    x: Array
    series: Sequence[Series]
    x_axis: Axis
    y_axis: Axis
    levels: Sequence[Level] = ()
    shades: Sequence[Span] = ()
    has_peaks: bool = False


@dataclass(frozen=True)
class Row:
    """`flag` is a fault, or whatever else must catch the eye."""

    title: str
    remark: str = ""
    flag: str = ""


@dataclass(frozen=True)
class Choice:
    """A list to choose from, which sets the query's `choice`."""

    label: str
    options: Sequence[str]
    chosen: str


@dataclass(frozen=True)
class Outline:
    """A view without its data. One with an `extent` in seconds has linked time axes, with a `step` between samples."""

    rows: Sequence[Row] = ()
    note: str = ""
    extent: tuple[float, float] | None = None
    step: float = 0.0
    jumps: Sequence[Span] = ()
    tables: Sequence[Table] = ()
    choice: Choice | None = None
    compares_plays: bool = False


class View(Protocol):
    def outline(self) -> Outline: ...

    def charts(self, row: int) -> list[Chart]: ...


@dataclass(frozen=True)
class Timeline:
    """So many `samples` at a `rate`, of which the one at `zero` has the time 0."""

    samples: int
    rate: float
    zero: int = 0

    @property
    def extent(self) -> tuple[float, float]:
        return -self.zero / self.rate, (max(self.samples - 1, 1) - self.zero) / self.rate

    def chart(
        self,
        query: Query,
        series: Sequence[Series],
        levels: Sequence[Level] = (),
        shades: Sequence[Span] = (),
        is_about_zero: bool = False,
    ) -> Chart:
        """The whole `series`, cut to the query's stretch and brought down to its columns."""
        first = min(max(math.floor(query.start * self.rate) + self.zero, 0), self.samples - 1)
        part = slice(first, min(max(math.ceil(query.end * self.rate) + self.zero, first) + 1, self.samples))
        shown = [Series(each.label, each.role, envelope(each.values, part, query.columns)) for each in series]
        near = [span for span in shades if span.end >= query.start and span.start <= query.end]
        has_peaks = not shows_every_sample(part, query.columns)
        time = (envelope_places(part, query.columns) - self.zero) / self.rate
        return Chart(time, shown, Axis("s"), Axis("", is_about_zero=is_about_zero), levels, near, has_peaks)
