"""Events as a TOML file lists them: in a job, or in a duty cycle for `mileage` and `schedule`."""

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    Field,
    SerializerFunctionWrapHandler,
    StrictBool,
    StrictInt,
    create_model,
    model_serializer,
    model_validator,
)

from rigdrive.errors import concerning
from rigdrive.formats.files import open_stream, read
from rigdrive.formats.options import ReadOptions
from rigdrive.formats.toml_files import load_settings
from rigdrive.planning.duty import Event
from rigdrive.planning.schedule import AvailableDrive
from rigdrive.settings import Name, Number, Positive, Settings
from rigdrive.signals.conditioning import condition
from rigdrive.signals.history import TimeHistory
from rigdrive.storage import PathLike

_STRICT = {Sequence[str]: tuple[str, ...], float | None: Number | None, int | None: StrictInt | None, bool: StrictBool}
_LATER_OPTIONS = ("fill_value", "keep_fill_values")


class _Reading(Settings):
    @model_validator(mode="after")
    def _is_valid(self) -> Self:
        self.options()
        return self

    @model_serializer(mode="wrap")
    def _as_first_released(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A job's ledger holds a hash of this, which an option that is not used must not change."""
        return {
            key: value for key, value in dump(self).items() if key not in _LATER_OPTIONS or key in self.model_fields_set
        }

    def options(self) -> ReadOptions:
        return ReadOptions(**self.model_dump())


if TYPE_CHECKING:
    ReadTable = _Reading
else:
    _KEYS = {item.name: (_STRICT.get(item.type, item.type), item.default) for item in fields(ReadOptions)}
    ReadTable = create_model(
        "ReadTable", __base__=_Reading, __doc__="The reading options of the command line.", **_KEYS
    )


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
