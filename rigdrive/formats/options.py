"""What a user can say about a file to be read."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from rigdrive.errors import InputError, require_between, require_choice, require_positive

SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86_400.0}


def _option(default: Any, help: str, metavar: str | None = None) -> Any:
    """The command line and job files make their options from these fields."""
    return field(default=default, metadata={"help": help, "metavar": metavar})


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Which part of a file to read, and how to settle what the file leaves open. See docs/formats.md."""

    channels: Sequence[str] = _option((), "pick and rename channels, as Fx,Kraft=Fz,LF_* or 'Fz [kN]'.", "LIST")
    start: float | None = _option(None, "from this many seconds after the first sample.")
    end: float | None = _option(None, "up to this many seconds after the first sample.")
    rate: float | None = _option(None, "the sample rate of a file that states none.", "HZ")
    resample: float | None = _option(None, "bring all channels to this rate.", "HZ")
    fill_gaps: bool = _option(False, "bridge NaN and missing samples by straight lines.")
    allow_truncated: bool = _option(False, "take what a file that is cut short still holds.")
    keep_padding: bool = _option(False, "keep the fill of an RPC III file's last frame.")
    time_column: str | None = _option(None, "the column with the time, or 'none' to ignore the file's times.", "NAME")
    time_unit: str | None = _option(None, "s, ms, us, ns, min, h or d.", "UNIT")
    encoding: str | None = _option(None, "the text encoding, such as cp1252 or gbk.", "NAME")
    separator: str | None = _option(None, "one character, 'tab' or 'space'.", "SIGN")
    decimal: str | None = _option(None, "the decimal mark, . or ,", "SIGN")
    data_line: int | None = _option(None, "the line of the first row of numbers.")
    sheet: str | None = _option(None, "the sheet of a workbook.", "NAME")
    fill_value: float | None = _option(None, "the number that marks a missing sample.")
    keep_fill_values: bool = _option(False, "take numbers such as -9999 as measured.")

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "channels", (self.channels,) if isinstance(self.channels, str) else tuple(self.channels)
        )
        require_positive("--rate", self.rate)
        require_positive("--resample", self.resample)
        require_positive("--end", self.end)
        require_between("--start", self.start, 0)
        require_between("--data-line", self.data_line, 1)
        if self.start is not None and self.end is not None and self.end <= self.start:
            raise InputError(f"--end ({self.end:g} s) must lie after --start ({self.start:g} s)")
        if self.time_unit is not None:
            require_choice("--time-unit", self.time_unit, SECONDS_PER)
        if self.decimal is not None:
            require_choice("--decimal", self.decimal, (".", ","))
        if self.separator not in (None, "tab", "space") and len(self.separator or "") != 1:
            raise InputError(f"--separator takes one character, 'tab' or 'space', not '{self.separator}'")

    @property
    def ignores_time(self) -> bool:
        return (self.time_column or "").lower() == "none"

    def given(self) -> dict[str, Any]:
        defaults = asdict(ReadOptions())
        return {key: value for key, value in asdict(self).items() if value != defaults[key]}


def named_time(options: ReadOptions) -> str | None:
    """The column that the user says is the time."""
    return None if options.ignores_time else options.time_column


@dataclass(frozen=True)
class WriteOptions:
    """RPC III's number type and frame, and whether CSV and UFF are to carry the provenance."""

    floating_point: bool
    frame: int
    provenance: bool
