"""An iteration's settings, and what its record says."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rigdrive.errors import InputError, require_between, require_choice
from rigdrive.fatigue.rainflow import DEFAULT_SLOPE, require_slope
from rigdrive.iteration.laws.choice import METHODS
from rigdrive.iteration.scoring import error_table
from rigdrive.rigs.limits import peaks_table
from rigdrive.tables import CHANNEL, Column, Table, percent

DEFAULT_TOLERANCE = 0.02
_STALL_PLAYS, _STALL_GAIN = 4, 0.98
_MOST_STRETCHES_SHOWN = 20
_STOPS = {
    "tolerance": "The error is within the tolerance", "damage window": "Every damage ratio is inside the window",
    "no progress": f"The last {_STALL_PLAYS} plays brought no progress",
}  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class IterationOptions:
    """`gain` is the share of the error that a step aims to remove; `channel_gains` replace it for single responses.

    The loop stops at the RMS `tolerance` (0.02 unless a `damage_window` is given; 0 never stops), inside the
    window, or at both if both are given.
    """

    method: str = "adaptive"
    gain: float | None = None
    channel_gains: Mapping[str, float] = field(default_factory=dict)
    tolerance: float | None = None
    damage_window: tuple[float, float] | None = None
    slope: float = DEFAULT_SLOPE

    def __post_init__(self) -> None:
        require_choice("the method", self.method, METHODS)
        require_between("--gain", self.gain, 0.01, 1)
        for name, gain in self.channel_gains.items():
            require_between(f"the gain of '{name}'", gain, 0, 1)
        require_between("--tolerance, a share such as 0.02,", self.tolerance, 0, 0.99)
        require_slope(self.slope)
        if self.damage_window and not 0 <= self.damage_window[0] <= 1 <= self.damage_window[1]:
            raise InputError("--damage-window takes two ratios around 1, such as 0.5:2")


def best_play(plays: list[dict[str, Any]]) -> dict[str, Any] | None:
    """The play with the lowest error among those that kept the load limits and were not rolled back."""
    return min(
        (play for play in plays if not play["undone"] and not play["overloads"]),
        key=lambda play: play["worst_rms_error"],
        default=None,
    )


@dataclass(frozen=True)
class IterationStatus:
    """`plays` and `next_drive` have the keys of the JSON output. `next_drive` is None until it has been written."""

    folder: Path
    options: IterationOptions
    plays: list[dict[str, Any]]
    next_drive: dict[str, Any] | None

    @property
    def active(self) -> list[dict[str, Any]]:
        return [play for play in self.plays if not play["undone"]]

    @property
    def best(self) -> dict[str, Any] | None:
        return best_play(self.plays)

    @property
    def stop(self) -> str | None:
        """Which stop rule is met by the best play, if any."""
        best, tolerance, window = self.best, self.options.tolerance, self.options.damage_window
        if best is None or (tolerance == 0 and not window):
            return None
        close = best["worst_rms_error"] <= (tolerance or (float("inf") if window else DEFAULT_TOLERANCE))
        if close and (
            not window
            or all(
                window[0] <= (row["damage_ratio"] or 0) <= window[1] for row in best["channels"] if row["controlled"]
            )
        ):
            return "damage window" if window else "tolerance"
        errors = [play["worst_rms_error"] for play in self.active]
        stalled = len(errors) > _STALL_PLAYS and min(errors[-_STALL_PLAYS:]) > _STALL_GAIN * min(errors[:-_STALL_PLAYS])
        return "no progress" if stalled and tolerance != 0 else None

    @property
    def converged(self) -> bool:
        return self.stop in ("tolerance", "damage window")

    def verdict(self) -> str:
        if self.best is None:
            return "Every play so far passed a load limit." if self.active else "No drive has been played yet."
        worst = max((row for row in self.best["channels"] if row["controlled"]), key=lambda row: row["rms_error"])
        result = (
            f"The best of {len(self.plays)} play(s) is drive {self.best['number']}, "
            f"with {worst['rms_error']:.2%} RMS error on its worst channel, {worst['name']}."
        )
        return f"{_STOPS[self.stop]}. {result}" if self.stop else result

    def to_dict(self) -> dict[str, Any]:
        best = self.best
        return {
            "folder": str(self.folder),
            **vars(self.options),
            "residue": "repeat",
            "plays": self.plays,
            "best_play": best and best["number"],
            "worst_rms_error": best and best["worst_rms_error"],
            "stop": self.stop,
            "converged": self.converged,
            "next_drive": self.next_drive and {"path": str(self.folder / self.next_drive["file"]), **self.next_drive},
        }

    def history_table(self) -> Table:
        def remark(play: dict[str, Any]) -> str:
            marks = {
                "rolled back": play["undone"],
                "over a load limit": play["overloads"],
                "diverged": play["diverged"],
                "best": play is self.best,
            }
            return ", ".join(mark for mark, holds in marks.items() if holds)

        rows = []
        for play in self.plays:
            ratios = [row["damage_ratio"] or 0 for row in play["channels"] if row["controlled"]]
            rows.append(play | {"lowest": min(ratios), "highest": max(ratios), "remark": remark(play)})
        columns = [
            Column("number", "Drive"),
            percent("worst_rms_error", "Worst RMS error", ".2f"),
            percent("lowest", "Lowest damage ratio"),
        ]
        return Table(
            f"Plays: {self.options.method} law",
            [*columns, percent("highest", "Highest"), Column("lag", "Lag", "s", ".4f"), Column("remark", "Remark")],
            rows,
        )

    def play_tables(self, play: dict[str, Any]) -> list[Table]:
        title = f"Drive {play['number']} against the target: slope {self.options.slope:g}, residue repeat"
        return [
            error_table(play["channels"], title),
            *stretch_tables(play["out_of_reach"], "Where the target is out of reach"),
        ]

    def next_tables(self) -> list[Table]:
        if self.next_drive is None:
            return []
        peaks = peaks_table(
            self.next_drive["peaks"], f"{self.next_drive['file']}: peaks and predicted loads against the limits"
        )
        return [
            peaks,
            *stretch_tables(
                self.next_drive["held_back"], "Where the drive is held back, and the target may be out of reach"
            ),
        ]


def stretch_tables(stretches: list[dict[str, Any]], title: str) -> list[Table]:
    columns = [CHANNEL, Column("cause", "Cause"), Column("start", "From", "s", ".2f"), Column("end", "To", "s", ".2f")]
    more = f" (the first {_MOST_STRETCHES_SHOWN} of {len(stretches)})" * (len(stretches) > _MOST_STRETCHES_SHOWN)
    return [Table(title + more, columns, stretches[:_MOST_STRETCHES_SHOWN])] * bool(stretches)
