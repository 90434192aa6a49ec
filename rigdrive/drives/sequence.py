"""Several drives, each with its repeats, as one playable drive."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from rigdrive.errors import InputError, require_between
from rigdrive.rigs import safety
from rigdrive.rigs.limits import Peak, peaks_table, rest_levels
from rigdrive.rigs.profile import Profile, revalidated
from rigdrive.signals.history import TimeHistory, joint_provenance, sealed
from rigdrive.storage import step
from rigdrive.tables import Column, Table, percent

# Checking a drive between its samples takes about twenty times its size in memory.
_MOST_SAMPLES, _MOST_VALUES = 1 << 24, 1 << 27
_LONGEST_PAUSE = 3600


@dataclass(frozen=True)
class Part:
    """A drive's `repeats` in a row, from `start` to `end` in seconds. Frames and samples count from 1."""

    name: str
    repeats: int
    start: float
    end: float
    seconds_each: float
    first_frame: int
    first_sample: int


@dataclass(frozen=True)
class Total:
    """How often a playlist has `listed` a drive, and how often all rounds together have `played` it."""

    name: str
    listed: int
    played: int


@dataclass(frozen=True)
class DriveSequence:
    """One drive made of several, which has passed the safety gate.

    Attributes
    ----------
    drive : TimeHistory
        In whole counts, ready to be written as a ``.drv`` file.
    parts : tuple
        Where each drive lies in it. Each has a `name`, its `repeats`, its `start` and `end` in seconds, the
        `seconds_each` repeat takes, and its `first_frame` and `first_sample`, both counted from 1.
    rounds : int
        How often it is to be played for the whole test.
    """

    drive: TimeHistory
    parts: tuple[Part, ...]
    rounds: int
    _peaks: tuple[Peak, ...]
    _totals: tuple[Total, ...] = ()

    def tables(self) -> list[Table]:
        """Where each drive begins, the whole test against its playlist, and the peaks against the limits."""
        columns = [
            Column("name", "Drive"),
            Column("repeats", "Repeats"),
            Column("start", "Begins", "s", ".3f"),
            Column("end", "Ends", "s", ".3f"),
            Column("seconds_each", "Each", "s", ".3f"),
            Column("first_frame", "First frame"),
            Column("first_sample", "First sample"),
        ]
        tables = [Table("Where each drive begins", columns, [asdict(part) for part in self.parts])]
        if self._totals:
            rows = [asdict(total) | {"more": total.played / total.listed - 1} for total in self._totals]
            columns = [
                columns[0],
                Column("listed", "In the playlist"),
                Column("played", "Played"),
                percent("more", "More"),
            ]
            tables.append(Table(f"Plays in {self.rounds:,} round(s)", columns, rows))
        return [*tables, peaks_table(self._peaks)]

    def verdict(self) -> str:
        """The result in words."""
        seconds = self.drive.duration
        text = f"The sequence holds {sum(part.repeats for part in self.parts):,} play(s) and lasts {seconds:,.1f} s."
        if not self._totals:
            return text
        hours = self.rounds * seconds / 3600
        return f"{text} For the whole test, play it {self.rounds:,} time(s): {hours:,.2f} rig hours."

    def to_dict(self) -> dict[str, Any]:
        """The JSON output."""
        return {
            "duration": self.drive.duration,
            "rounds": self.rounds,
            "parts": [asdict(part) for part in self.parts],
            "totals": [asdict(total) for total in self._totals],
            "peaks": [asdict(peak) for peak in self._peaks],
        }


def sequence_drives(
    drives: Sequence[tuple[TimeHistory, int]],
    profile: Profile,
    *,
    pause: float = 0.0,
    names: Sequence[str] | None = None,
) -> DriveSequence:
    """Put drives one after the other. They meet at rest, and each begins with a frame.

    A drive that starts and ends at rest, as an iterated one does, keeps its samples exactly. Any other gets ramps from
    and to rest, with a warning.

    Parameters
    ----------
    drives : sequence of (TimeHistory, int)
        Each drive with its repeats, in the order of playing.
    profile : Profile
        The rig.
    pause : float
        Seconds at rest after each drive's repeats, rounded up to whole frames.
    names : sequence of str, optional
        The drives' names in the table; by default their files'.

    Returns
    -------
    DriveSequence

    Raises
    ------
    LimitError
        If a drive or a join passes a limit.
    """
    require_between("--pause", pause, 0, _LONGEST_PAUSE)
    if not drives:
        raise InputError("there is no drive to put in the sequence; name at least one")
    names = names or [drive.source or f"drive {number}" for number, (drive, _) in enumerate(drives, 1)]
    for name, (_, repeats) in zip(names, drives, strict=True):
        if not isinstance(repeats, Integral) or repeats < 1:
            raise InputError(f"{name}: its repeats must be a whole number from 1 on, not {repeats}")
    profile = revalidated(profile)
    playable = {drive: safety.prepare_drive(drive, profile) for drive in dict.fromkeys(drive for drive, _ in drives)}
    gap = profile.frame * int(np.ceil(pause * profile.sample_rate / profile.frame))
    _require_room(sum(playable[drive].samples * int(repeats) + gap for drive, repeats in drives), profile)

    pieces, parts, start, rate = [], [], 0, profile.sample_rate
    for name, (drive, repeats) in zip(names, drives, strict=True):
        each = playable[drive]
        stop = start + int(repeats) * each.samples
        pieces += [np.tile(each.data, repeats), np.repeat(rest_levels(profile), gap, axis=1)]
        parts.append(
            Part(name, int(repeats), start / rate, stop / rate, each.duration, start // profile.frame + 1, start + 1)
        )
        start = stop + gap
    # A header has no room for every drive's whole history. The last step of each holds its file's hash.
    sources = joint_provenance(*(drive.provenance[-1:] for drive in playable))
    made = step("sequence", rig=profile.name, parts=[(Path(part.name).name, part.repeats) for part in parts[:50]])
    joined = TimeHistory(
        sealed(np.hstack(pieces)), rate, profile.drive_names, profile.drive_units, source="the sequence"
    )
    cleared = safety.checked_drive(replace(joined, provenance=(*sources, made)), profile)
    return DriveSequence(
        replace(cleared.drive, source=""), tuple(parts), 1, safety.peaks(cleared.extremes, profile, {})
    )


def _require_room(samples: int, profile: Profile) -> None:
    most = min(_MOST_SAMPLES, _MOST_VALUES // len(profile.drive))
    if samples > most:
        hours, most_hours = (count / profile.sample_rate / 3600 for count in (samples, most))
        raise InputError(
            f"the sequence would last {hours:,.1f} h, and rigdrive writes up to {most_hours:,.1f} h for this rig; "
            "let the controller repeat a shorter one, with fewer repeats or a playlist with more --rounds"
        )
