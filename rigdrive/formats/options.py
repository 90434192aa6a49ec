"""What a user can say about a file to be read."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from rigdrive.errors import InputError, require_between, require_choice, require_positive

SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Which part of a file to read, and how to settle what the file leaves open. See docs/formats.md."""

    channels: Sequence[str] = ()
    start: float | None = None
    end: float | None = None
    rate: float | None = None
    resample: float | None = None
    fill_gaps: bool = False
    allow_truncated: bool = False
    keep_padding: bool = False
    time_column: str | None = None
    time_unit: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    data_line: int | None = None
    sheet: str | None = None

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
