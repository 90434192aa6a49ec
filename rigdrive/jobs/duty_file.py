"""Events as a TOML file lists them: in a job, or in a duty cycle for `mileage` and `schedule`."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool

from rigdrive.errors import concerning
from rigdrive.formats.files import open_stream, read
from rigdrive.formats.options import ReadOptions
from rigdrive.formats.toml_files import load_settings
from rigdrive.planning.duty import Event
from rigdrive.planning.schedule import AvailableDrive
from rigdrive.settings import Count, Name, NotNegative, Positive, Settings
from rigdrive.signals.conditioning import condition
from rigdrive.signals.history import TimeHistory
from rigdrive.storage import PathLike


class ReadTable(Settings):
    """The reading options of the command line."""

    channels: tuple[str, ...] = ()
    start: NotNegative | None = None
    end: Positive | None = None
    rate: Positive | None = None
    resample: Positive | None = None
    fill_gaps: StrictBool = False
    allow_truncated: StrictBool = False
    keep_padding: StrictBool = False
    time_column: str | None = None
    time_unit: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    data_line: Count | None = None
    sheet: str | None = None

    def options(self) -> ReadOptions:
        return ReadOptions(**self.model_dump())


class FieldEvent(Settings):
    name: Name
    field: Name
    km: Positive
    share: Positive | None = None
    repeats: Positive | None = None
    read: ReadTable = ReadTable()
    condition: tuple[dict[str, Any], ...] = ()

    def record(self, home: Path) -> TimeHistory:
        with concerning(f"event '{self.name}'"):
            return condition(read(home / self.field, self.read.options()), self.condition)


class PlayedEvent(FieldEvent):
    response: Name | None = None
    target: Name | None = None
    drive: Name | None = None


class ExtraDrive(Settings):
    name: Name
    response: Name
    seconds: Positive | None = None


class DutyFile(Settings):
    format_version: Literal[1] = 1
    goal_km: Positive | None = None
    alternate_every_km: Positive | None = None
    event: Annotated[tuple[PlayedEvent, ...], Field(min_length=1)]
    drive: tuple[ExtraDrive, ...] = ()


def read_duty(path: PathLike) -> tuple[list[Event], list[AvailableDrive], float | None]:
    """The events of a duty cycle file, all drives that it offers, and its goal in km. Paths start at its folder."""
    duty, home, events = load_settings(DutyFile, path), Path(path).parent, []
    with concerning(Path(path)):
        for item in duty.event:
            response, target = (read(home / name) if name else None for name in (item.response, item.target))
            seconds = open_stream(home / item.drive).duration if item.drive else None
            events.append(
                Event(
                    item.name,
                    item.record(home),
                    item.km,
                    response,
                    target,
                    item.share,
                    item.repeats,
                    item.drive or "",
                    seconds,
                    duty.alternate_every_km,
                )
            )
        drives = [
            AvailableDrive(event.drive or event.name, event.response, event.seconds)
            for event in events
            if event.response
        ]
        drives += [AvailableDrive(item.name, read(home / item.response), item.seconds) for item in duty.drive]
    return events, drives, duty.goal_km
