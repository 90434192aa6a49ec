"""What an iteration's record says: the stop rules, the verdict and the tables."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from rigdrive.iteration.levels import levels_table, lost_means
from rigdrive.iteration.options import DEFAULT_TOLERANCE, IterationOptions
from rigdrive.iteration.scoring import error_table
from rigdrive.iteration.state import Drive, Play, State, Stretch, active_plays, best_play
from rigdrive.rigs import safety
from rigdrive.rigs.limits import peaks_table
from rigdrive.storage import plain
from rigdrive.tables import CHANNEL, Column, Table, number_text, percent

_STALL_PLAYS, _STALL_GAIN = 4, 0.98
_FAITHFUL_DAMAGE = (0.8, 1.25)
_MOST_STRETCHES_SHOWN = 20
_STOPS = {
    "tolerance": "The error is within the tolerance",
    "damage window": "Every damage ratio is inside the window",
    "no progress": f"The last {_STALL_PLAYS} plays brought no progress",
}
_STORED_ONLY = {"extremes", "idle", "adopted"}
_PLAY, _DRIVE = TypeAdapter(Play), TypeAdapter(Drive)


def as_json(drive: Drive) -> dict[str, Any]:
    """A drive or a play as programs see it."""
    return plain({key: value for key, value in asdict(drive).items() if key not in _STORED_ONLY})


def play_from_json(play: dict[str, Any]) -> Play:
    return _PLAY.validate_python(play)


def stop_rule(plays: Sequence[Play], options: IterationOptions, changed_after: int) -> str | None:
    """Which stop rule the best play meets, if any. Progress is judged by the plays since the control last changed."""
    best, tolerance, window = best_play(plays), options.tolerance, options.damage_window
    if best is None or (tolerance == 0 and not window):
        return None
    is_close = best.worst_rms_error <= (tolerance or (float("inf") if window else DEFAULT_TOLERANCE))
    lowest, highest = best.damage_range
    if is_close and not window:
        return "tolerance"
    if is_close and window and window[0] <= lowest and highest <= window[1]:
        return "damage window"
    counting = [play for play in active_plays(plays) if not play.barred and not play.provisional]
    counting = [play for play in counting if play.number > changed_after]
    aims_at_damage = any(play.damage_scales for play in counting[-_STALL_PLAYS:]) and window
    errors = [play.off_window if aims_at_damage else play.worst_rms_error for play in counting]
    if aims_at_damage and sum(bool(play.damage_scales) for play in counting) < _STALL_PLAYS:
        return None
    stalled = len(errors) > _STALL_PLAYS and min(errors[-_STALL_PLAYS:]) >= _STALL_GAIN * min(errors[:-_STALL_PLAYS])
    return "no progress" if stalled and tolerance != 0 else None


def is_faithful(play: Play) -> bool:
    lowest, highest = play.damage_range
    return _FAITHFUL_DAMAGE[0] <= lowest and highest <= _FAITHFUL_DAMAGE[1]


def damage_text(play: Play, with_caveat: bool = True) -> str:
    """The damage ratios in words. The RMS error sees only the band, so it can be small while they are far off."""
    text = "Its damage ratios are {:.2f} to {:.2f}.".format(*play.damage_range)
    low, high = _FAITHFUL_DAMAGE
    if not with_caveat or is_faithful(play):
        return text
    ratios = {item.name: item.damage_ratio for item in play.channels if item.controlled}
    listed = ", ".join(
        f"{name} ({ratio:.2f})" for name, ratio in ratios.items() if ratio is not None and not low <= ratio <= high
    )
    return (
        f"{text} Caution: the damage is not reproduced on {listed}, outside {low:g} to {high:g}; "
        "look at the error outside the band and at the peaks, or iterate on with --damage-window."
    )


def aim_text(drive: Drive) -> str:
    """Says so if the drive aims at the damage, or nothing."""
    listed = ", ".join(f"{name} to {scale:.1%}" for name, scale in drive.damage_scales.items())
    return listed and (
        f"Drive {drive.number} aims at the damage, as the RMS error had levelled off with a damage ratio outside the "
        f"window: it scales {listed} inside the band, which adds to the RMS error."
    )


def means_text(play: Play) -> str:
    """A caution where the rig's mean is not the target's, or nothing."""
    listed = ", ".join(
        f"{level.name} ({number_text(level.rig_mean)} {level.unit} for {number_text(level.target_mean)})"
        for level in lost_means(play.levels)
    )
    return listed and f"Caution: the mean is not reproduced on {listed}."


def export_lines(path: object, exported: dict[str, Any]) -> list[str]:
    """What is said of a drive that was exported to `path`."""
    play = play_from_json(exported)
    wrote = f"Wrote {path}: drive {play.number}, with {play.worst_rms_error:.2%} RMS error on its worst channel."
    return [line for line in (wrote, damage_text(play), aim_text(play), means_text(play)) if line]


@dataclass(frozen=True)
class IterationStatus:
    """Where an iteration stands.

    Attributes
    ----------
    folder : Path
    options : IterationOptions
    plays : list of dict
        Every play, with the keys of the JSON output. `barred` lists what passes the limits in force.
    next_drive : dict or None
        The waiting drive, once it has been written.
    overload : str or None
        The overload that has stopped the loop, until the next drive is written.
    learned_from : list of dict
        The plays of earlier iterations that this one started from, each with its `folder` and `number`.
    changes : list of dict
        Each change of bands, weights, monitors or FRF: its `text`, and the number of the drive that it came `after`.
    """

    folder: Path
    options: IterationOptions
    plays: list[dict[str, Any]]
    next_drive: dict[str, Any] | None
    overload: str | None = None
    learned_from: list[dict[str, Any]] = field(default_factory=list)
    changes: list[dict[str, Any]] = field(default_factory=list)

    @cached_property
    def _records(self) -> list[Play]:
        return [play_from_json(play) for play in self.plays]

    @property
    def active(self) -> list[dict[str, Any]]:
        """The plays that were not rolled back."""
        return [play for play in self.plays if not play["undone"]]

    @property
    def best(self) -> dict[str, Any] | None:
        """The play with the lowest error among those that count and that keep the limits in force."""
        best = best_play(self._records)
        return self.plays[self._records.index(best)] if best else None

    @property
    def stop(self) -> str | None:
        """Which stop rule is met by the best play, if any: "tolerance", "damage window" or "no progress"."""
        return stop_rule(self._records, self.options, self.changes[-1]["after"] if self.changes else 0)

    @property
    def converged(self) -> bool:
        """Whether the goal is reached."""
        return self.stop in ("tolerance", "damage window")

    def verdict(self) -> str:
        """The result in words, always with the damage ratios."""
        texts = (self.overload, self._result_text(), self._changes_text(), self._lessons_text())
        return " ".join(text for text in texts if text)

    def _changes_text(self) -> str:
        sentences = [f"From drive {change['after'] + 1} on, {change['text']}." for change in self.changes]
        if sentences and self.plays:
            sentences.append("All plays are scored by the bands and monitors in force now.")
        if sentences and self.best and self.best["number"] <= self.changes[-1]["after"]:
            sentences.append(f"Drive {self.best['number']} was made before the change.")
        return " ".join(sentences)

    def _lessons_text(self) -> str:
        if not self.learned_from or self.options.method != "adaptive":
            return ""
        return f"The law has also learned from {len(self.learned_from)} play(s) of earlier iterations."

    def _result_text(self) -> str:
        best, active = best_play(self._records), active_plays(self._records)
        if not active:
            return "No play counts yet." if self.overload else "No drive has been played yet."
        if best is None:
            barred = all(play.barred for play in active)
            return (
                "Every play so far is beyond a limit."
                if barred
                else "No play has been both clean and within the limits."
            )
        worst = max((item for item in best.channels if item.controlled), key=lambda item: item.rms_error or 0)
        sentences = [f"{_STOPS[self.stop]}."] if self.stop else []
        sentences.append(
            f"The best of {len(self.plays)} play(s) is drive {best.number}, "
            f"with {worst.rms_error:.2%} RMS error on its worst channel, {worst.name}."
        )
        sentences.append(damage_text(best, with_caveat=self.stop is not None))
        if self.stop and (caution := means_text(best)):
            sentences.append(caution)
        waiting = [] if self.stop or not self.next_drive else [_DRIVE.validate_python(self.next_drive)]
        if aiming := next((drive for drive in (best, *waiting, *reversed(active)) if drive.damage_scales), None):
            sentences.append(aim_text(aiming))
        if best.repairs:
            sentences.append("Spikes or hum were taken out of its recording.")
        return " ".join(sentences)

    def to_dict(self) -> dict[str, Any]:
        """The JSON output."""
        best = best_play(self._records)
        return {
            "folder": str(self.folder),
            **vars(self.options),
            "residue": "repeat",
            "plays": self.plays,
            "best_play": best and best.number,
            "worst_rms_error": best and best.worst_rms_error,
            "damage_ratio_range": best and list(best.damage_range),
            "stop": self.stop,
            "converged": self.converged,
            "overload": self.overload,
            "learned_from": self.learned_from,
            "changes": self.changes,
            "verdict": self.verdict(),
            "next_drive": self.next_drive and {"path": str(self.folder / self.next_drive["file"]), **self.next_drive},
        }

    def history_table(self) -> Table:
        """One row for each play."""
        best, rows = best_play(self._records), []
        for play in self._records:
            marks = {
                "rolled back": play.undone,
                "over a load limit": play.overloads,
                "beyond today's limits": play.barred and not play.overloads,
                "repaired": play.repairs,
                "aimed at the damage": play.damage_scales,
                "diverged": play.diverged,
                "best": play is best,
            }
            remark = ", ".join(mark for mark, holds in marks.items() if holds)
            lowest, highest = play.damage_range
            rows.append(
                as_json(play) | {"lowest": lowest, "highest": highest, "ppm": 1e6 * play.drift, "remark": remark}
            )
        columns = [
            Column("number", "Drive"),
            percent("worst_rms_error", "Worst RMS error", ".2f"),
            percent("lowest", "Lowest damage ratio"),
            percent("highest", "Highest"),
            Column("lag", "Lag", "s", "z.4f"),
        ]
        if any(play.own_clock for play in self._records):
            columns.append(Column("ppm", "Recorder's own clock", "ppm", "+z.0f"))
        return Table(f"Plays: {self.options.method} law", [*columns, Column("remark", "Remark")], rows)

    def play_tables(self, play: dict[str, Any]) -> list[Table]:
        """The errors and the absolute loads of one of `plays`, and where its target is out of reach."""
        record = play_from_json(play)
        title = f"Drive {record.number} against the target: slope {self.options.slope:g}, residue repeat"
        return [
            error_table(record.channels, title),
            levels_table(
                record.levels, f"Absolute loads of drive {record.number}: the preload plus the change from rest"
            ),
            *_stretch_tables(record.out_of_reach, "Where the target is out of reach"),
        ]

    def next_tables(self) -> list[Table]:
        """The waiting drive against the limits, and where it is held back."""
        if self.next_drive is None:
            return []
        drive = _DRIVE.validate_python(self.next_drive)
        if drive.barred:
            return [peaks_table(drive.barred, f"{drive.file} must not be played: {safety.described(drive.barred)}")]
        return [
            peaks_table(drive.peaks, f"{drive.file}: peaks and predicted loads against the limits"),
            *_stretch_tables(drive.held_back, "Where the drive is held back, and the target may be out of reach"),
        ]


def status_of(folder: Path, state: State) -> IterationStatus:
    plays = [as_json(play) for play in state.plays]
    waiting, lessons = as_json(state.next) if state.next else None, [asdict(lesson) for lesson in state.lessons]
    changes = [{"after": change.after, "text": change.text} for change in state.changes]
    return IterationStatus(folder, state.settings, plays, waiting, _overload_text(state), lessons, changes)


def _overload_text(state: State) -> str | None:
    if state.halt:
        number, passed = state.halt.drive.number, state.halt.overloads
    elif state.next is None and state.active and state.active[-1].overloads:
        number, passed = state.active[-1].number, state.active[-1].barred
    else:
        return None
    return f"Overload in drive {number}: {safety.described(passed)}. Inspect the specimen." if passed else None


def _stretch_tables(stretches: Sequence[Stretch], title: str) -> list[Table]:
    if not stretches:
        return []
    if len(stretches) > _MOST_STRETCHES_SHOWN:
        title += f" (the first {_MOST_STRETCHES_SHOWN} of {len(stretches)})"
    columns = [CHANNEL, Column("cause", "Cause"), Column("start", "From", "s", ".2f"), Column("end", "To", "s", ".2f")]
    return [Table(title, columns, [asdict(stretch) for stretch in stretches[:_MOST_STRETCHES_SHOWN]])]
