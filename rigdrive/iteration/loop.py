"""An iteration in its folder. The manual and the automatic loop take the same two steps: take a play, write a drive."""

import hashlib
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rigdrive import progress
from rigdrive.errors import InputError, LimitError, RigError, quoted, require_between, warn
from rigdrive.formats.files import read, require_output, write
from rigdrive.formats.options import ReadOptions
from rigdrive.identification.frf import FRF
from rigdrive.identification.frf_files import read_frf, write_frf
from rigdrive.identification.plant import Plant
from rigdrive.iteration.easing import demands_of, held_back
from rigdrive.iteration.folder import FRF_FILE, PROFILE, STARTING, TARGET, Folder
from rigdrive.iteration.laws.adaptive import MEMORY, Hindsight, Played
from rigdrive.iteration.laws.choice import adopted_drive, next_drive
from rigdrive.iteration.preparation import gains_of, origin_of, require_unused, rig_identity, warn_about_target
from rigdrive.iteration.recordings import aligned, require_fresh
from rigdrive.iteration.scoring import error_table, score, stubborn_stretches, worst_error
from rigdrive.iteration.status import IterationOptions, IterationStatus, best_play
from rigdrive.rigs.command import wait_for_earlier_play
from rigdrive.rigs.limits import checked_drive, load_demands, rest_levels
from rigdrive.rigs.playing import record, recording_extension, require_connection
from rigdrive.rigs.profile import Profile, load_profile
from rigdrive.signals.history import Array, Provenance, TimeHistory, joint_provenance, sealed
from rigdrive.storage import PathLike, file_hash, step, write_text

# A play has diverged when it is this much worse than the best, relatively and absolutely.
_DIVERGED_FACTOR, _DIVERGED_MARGIN = 1.3, 0.01


class Iteration:
    """An iteration folder. Every method leaves it whole, wherever the process is killed."""

    def __init__(self, folder: PathLike) -> None:
        self._folder = Folder(folder)
        self._state = self._folder.state()

    @classmethod
    def start(
        cls,
        folder: PathLike,
        target: TimeHistory,
        frf: FRF,
        profile: Profile,
        options: IterationOptions | None = None,
        *,
        drive: TimeHistory | None = None,
    ) -> "Iteration":
        """Make the folder and write the first drive, from the FRF or from an existing `drive`."""
        place, options = Folder(folder), options or IterationOptions()
        plant = Plant(profile, frf, target)
        gains = gains_of(options, profile)
        first = adopted_drive(plant, drive) if drive else next_drive(plant, options.method, gains, [], None, 0)
        warn_about_target(plant, target)
        require_unused(place)
        place.path.mkdir(parents=True, exist_ok=True)
        with place.locked():
            require_unused(place)
            (place.path / STARTING).touch()
            place.copy_in(profile.path, place.path / PROFILE)
            write(target, place.path / TARGET, force=True)
            write_frf(frf, place.path / FRF_FILE, force=True)
            inputs = joint_provenance(target.provenance, frf.provenance, drive.provenance if drive else ())
            iteration = cls.__new__(cls)
            iteration._folder, iteration.__dict__["plant"] = place, plant
            iteration._state = {
                "settings": asdict(options),
                "rig": origin_of(profile, place),
                "inputs": inputs,
                "plays": [],
                "drives_written": 0,
                "next": None,
            }
            iteration._write_drive(first, None, 1.0)
            (place.path / STARTING).unlink()
        return iteration

    @cached_property
    def plant(self) -> Plant:
        path, origin = self._folder.path, self._state["rig"]
        homes = [path / origin["relative_home"], Path(origin["home"])]
        # The folder may have moved, alone or together with the profile's own.
        home = next((home for home in homes if (home / origin["file"]).is_file()), path)
        if (
            (home / origin["file"]).is_file()
            and not origin["shipped"]
            and file_hash(home / origin["file"]) != origin["sha256"]
        ):
            warn(
                f"{home / origin['file']} has changed, but the iteration uses its own copy; "
                "take the change over with --rig"
            )
        return Plant(load_profile(path / PROFILE, home=home), read_frf(path / FRF_FILE), self.target())

    @property
    def inputs(self) -> Provenance:
        """The files and steps behind the target and the FRF."""
        return tuple(self._state["inputs"])

    def status(self) -> IterationStatus:
        settings = self._state["settings"]
        options = IterationOptions(
            **settings | {"damage_window": settings["damage_window"] and tuple(settings["damage_window"])}
        )
        return IterationStatus(self._folder.path, options, list(self._state["plays"]), self._state["next"])

    def target(self) -> TimeHistory:
        return read(self._folder.path / TARGET)

    def drive(self, number: int | None = None) -> TimeHistory:
        """The drive of that number; by default the best one that was played."""
        play = self._played(number)
        return self._checked_file(play["number"], play["drive_sha256"])

    def response(self, number: int | None = None) -> TimeHistory:
        """The response to that drive, or to the best: aligned with the drive, as deviations from rest."""
        return read(self._folder.file("response", self._played(number)["number"]))

    def export(self, path: PathLike, *, number: int | None = None, force: bool = False) -> dict[str, Any]:
        """Write the best drive that was played, or the one of that `number`, and return its play's record."""
        require_output(path, force=force)
        play, profile = self._played(number), self.plant.profile
        drive = checked_drive(self.drive(number), profile)
        made = step(
            "iterate",
            rig=profile.name,
            drive=play["number"],
            worst_rms_error=play["worst_rms_error"],
            **self._state["settings"],
        )
        write(replace(drive, provenance=(*self._state["inputs"], made)), path, force=force, frame=profile.frame)
        return play

    def adjust(self, options: IterationOptions | None = None, profile: Profile | None = None) -> None:
        """Change the settings, or the profile's connection and limits.

        A waiting drive that they affect is withdrawn.
        """
        with self._working():
            self._adjust(options, profile)

    def _require_fitting(self, options: IterationOptions | None, profile: Profile | None) -> None:
        if options:
            gains_of(options, self.plant.profile)
        if profile and rig_identity(profile) != rig_identity(self.plant.profile):
            raise InputError(
                f"{profile.path}: only the connection and the limits can change during an iteration; "
                "start a new one from the best drive, with --drive"
            )

    def _adjust(self, options: IterationOptions | None, profile: Profile | None) -> None:
        if profile:
            # The change that the plant would warn of is being taken over.
            self._state["rig"] = origin_of(profile, self._folder)
        self._require_fitting(options, profile)
        before, old_profile = self.status().options, self.plant.profile
        options = options or before
        law_changes = (options.method, options.gain, options.channel_gains) != (
            before.method,
            before.gain,
            before.channel_gains,
        )
        if law_changes or (profile and (profile.drive, profile.response) != (old_profile.drive, old_profile.response)):
            if self._waiting_recordings():
                raise InputError(
                    f"{self._folder.path}: the waiting drive has been played; take that play first, "
                    "then change the settings"
                )
            self._withdraw()
        if profile:
            self._folder.copy_in(profile.path, self._folder.path / PROFILE)
            del self.plant
        self._commit(settings=asdict(options))

    def step(
        self,
        response: PathLike | TimeHistory | None = None,
        *,
        reading: ReadOptions | None = None,
        accept: bool = False,
        options: IterationOptions | None = None,
        profile: Profile | None = None,
    ) -> IterationStatus:
        """Take the recording of the waiting drive, and write the next. Without one, only a missing drive is written.

        A faulty recording is refused before anything changes; `accept` overrules the checks that are judgements.
        New `options` and `profile` hold from the next drive on.
        """
        with self._working():
            self._require_fitting(options, profile)
            if response is not None:
                recording, original = (
                    (response, None) if isinstance(response, TimeHistory) else (read(response, reading), Path(response))
                )
                last = self._state["plays"][-1:] if self._state["next"] is None else []
                # A step that was killed between its two halves is simply given again.
                if not (last and not last[0]["undone"] and last[0]["fingerprint"] == self._fingerprint(recording)):
                    self._take(recording, original, strict=not accept, by_hand=True)
            if options or profile:
                self._adjust(options, profile)
            self._ensure_drive()
        return self.status()

    def run(
        self,
        passes: int,
        *,
        before_play: Callable[[IterationStatus], None] | None = None,
        after_play: Callable[[IterationStatus], None] | None = None,
    ) -> IterationStatus:
        """Play on the profile's rig until a stop rule holds, at most `passes` times."""
        require_between("--passes", passes, 0)
        with self._working():
            require_connection(
                self.plant.profile, "play the waiting drive, and give its recording to `rigdrive iterate step`"
            )
            played = int(self._recover())
            with progress.task("Iterating", passes) as advance:
                while played < passes and not self.status().stop:
                    self._ensure_drive()
                    if before_play:
                        before_play(self.status())
                    self._play()
                    played += 1
                    advance(1)
                    if after_play:
                        after_play(self.status())
                    if overloads := self._state["plays"][-1]["overloads"]:
                        raise LimitError(
                            f"{self._folder.path}: the load limit of {quoted(overloads)} was passed; "
                            "the play is kept. Inspect the specimen, then run again"
                        )
            self._ensure_drive()
        return self.status()

    def rollback(self, to: int | None = None, options: IterationOptions | None = None) -> IterationStatus:
        """Set aside the last play, or all after drive `to`, and write a new drive. Their files stay."""
        with self._working():
            numbers = [play["number"] for play in self.status().active]
            if not numbers or to not in (None, 0, *numbers):
                raise InputError(
                    f"{self._folder.path}: there is no such play to go back to; "
                    f"the plays in use are {numbers or 'none'}"
                )
            self._require_fitting(options, None)
            last_kept = numbers[-1] - 1 if to is None else to
            self._withdraw(
                plays=[play | {"undone": play["undone"] or play["number"] > last_kept} for play in self._state["plays"]]
            )
            self._adjust(options, None)
            self._ensure_drive()
        return self.status()

    @contextmanager
    def _working(self) -> Iterator[None]:
        with self._folder.locked():
            self._state = self._folder.state()
            yield

    def _commit(self, **changes: Any) -> None:
        self._folder.commit(self._state | changes)
        self._state = self._folder.state()

    def _played(self, number: int | None) -> dict[str, Any]:
        plays = self._state["plays"]
        play = best_play(plays) if number is None else next((play for play in plays if play["number"] == number), None)
        if play is None:
            which = (
                "no drive has been played within the limits"
                if number is None
                else f"drive {number} has not been played"
            )
            raise InputError(f"{self._folder.path}: {which}; play the waiting drive first")
        return play

    def _checked_file(self, number: int, sha256: str) -> TimeHistory:
        drive = read(self._folder.file("drive", number))
        if drive.provenance[-1]["sha256"] != sha256:
            raise InputError(f"{drive.source}: it has changed since rigdrive wrote it; restore it from a copy")
        return drive

    def _deviations(self, play: dict[str, Any]) -> Played:
        drive = self._checked_file(play["number"], play["drive_sha256"]).data - rest_levels(self.plant.profile)
        return Played(drive, self._folder.get("response", play["number"]))

    def _as_history(self, data: Array, operation: str, number: int) -> TimeHistory:
        profile = self.plant.profile
        return TimeHistory(
            sealed(data),
            profile.sample_rate,
            profile.response_names,
            profile.response_units,
            provenance=(step(operation, drive=number),),
        )

    def _fingerprint(self, recording: TimeHistory) -> str:
        return hashlib.sha256(recording.select(self.plant.profile.response_names).data.tobytes()).hexdigest()

    def _withdraw(self, **changes: Any) -> None:
        waiting = self._state["next"]
        self._commit(next=None, **changes)
        if waiting:
            with suppress(OSError):
                self._folder.set_aside(self._folder.path / waiting["file"], "withdrawn")

    def _ensure_drive(self) -> None:
        if self._state["next"] is not None:
            return
        status, plant = self.status(), self.plant
        plays, caution, hindsight = status.active[-MEMORY:], 1.0, None
        if plays and plays[-1]["diverged"] and status.best:
            warn(
                f"drive {plays[-1]['number']} diverged; the next starts from drive {status.best['number']}, "
                "with half the gain"
            )
            plays, caution = (
                [*(play for play in plays if play is not status.best), status.best][-MEMORY:],
                plays[-1]["caution"] / 2,
            )
        elif plays:
            caution = min(1.0, plays[-1]["caution"] * (1.5 if status.options.method == "adaptive" else 1))
        with progress.task("Computing the next drive"):
            signals = [
                self._deviations(play) for play in (plays if status.options.method == "adaptive" else plays[-1:])
            ]
            if plays and (last := status.active[-1])["based_on"] and status.options.method == "adaptive":
                hindsight = Hindsight(
                    *(
                        self._folder.get(*key)
                        for key in (
                            ("predicted", last["number"]),
                            ("response", last["number"]),
                            ("response", last["based_on"]),
                        )
                    )
                )
            gains = caution * gains_of(status.options, plant.profile)
            proposal = next_drive(
                plant, status.options.method, gains, signals, hindsight, self._state["drives_written"]
            )
            self._write_drive(proposal, plays[-1]["number"] if plays else None, caution)

    def _write_drive(self, proposal: Played, based_on: int | None, caution: float) -> None:
        profile, number = self.plant.profile, self._state["drives_written"] + 1
        made = step("iterate", rig=profile.name, drive=number, **self._state["settings"])
        data = sealed(proposal.drive + rest_levels(profile))
        drive = checked_drive(
            TimeHistory(
                data,
                profile.sample_rate,
                profile.drive_names,
                profile.drive_units,
                provenance=(*self._state["inputs"], made),
            ),
            profile,
        )
        path = self._folder.file("drive", number)
        self._folder.put("predicted", number, self._as_history(proposal.response, "predict", number))
        write(drive, path, force=True, frame=profile.frame)
        written = Played(drive.data - rest_levels(profile), proposal.response)
        waiting = {
            "number": number,
            "file": path.name,
            "drive_sha256": file_hash(path),
            "based_on": based_on,
            "caution": caution,
            "peaks": [demand.peak(profile.sample_rate) for demand in demands_of(self.plant, written)],
            "held_back": held_back(self.plant, written),
        }
        self._commit(next=waiting, drives_written=number)

    def _take(self, recording: TimeHistory, original: Path | None, *, strict: bool, by_hand: bool) -> None:
        waiting, plant, status = self._state["next"], self.plant, self.status()
        fingerprint = self._fingerprint(recording)
        used = next((play for play in status.plays if play["fingerprint"] == fingerprint), None)
        if used and by_hand:
            raise InputError(
                f"{recording.source}: this recording was already used, for drive {used['number']}; "
                "give the recording of the waiting drive"
            )
        if waiting is None:
            raise InputError(
                f"{self._folder.path}: no drive is waiting; write it with `rigdrive iterate step` without "
                "--response, then play it"
            )
        number, expected = waiting["number"], self._folder.get("predicted", waiting["number"])
        taken = aligned(
            recording,
            plant,
            expected,
            strict=strict,
            own_clock=any(play["own_clock"] for play in status.active) if status.active else None,
        )
        earlier = {play["number"]: self._folder.get("response", play["number"]) for play in status.active[-3:]}
        if strict and (by_hand or used):
            require_fresh(taken, expected, earlier, plant, recording.source)
        rows = score(plant, taken.response, status.options.slope)
        error, best = worst_error(rows), status.best["worst_rms_error"] if status.best else np.inf
        loads = [demand.peak(plant.rate) for demand in load_demands(taken.response, plant.profile)]
        kept = self._folder.file("recording", number, original.suffix.lower() or ".dat" if original else ".h5")
        if original:
            self._folder.copy_in(original, kept)
        else:
            write(recording, kept, force=True)
        play = waiting | {
            "time": time.strftime("%Y-%m-%dT%H:%M:%S"),
            "recording": kept.name,
            "recording_sha256": file_hash(kept),
            "fingerprint": fingerprint,
            "lag": taken.lag,
            "own_clock": taken.own_clock,
            "worst_rms_error": error,
            "channels": rows,
            "loads": loads,
            "overloads": [peak["name"] for peak in loads if peak["usage"] > 1],
            "out_of_reach": stubborn_stretches(plant, taken.response, next(iter(earlier.values())))
            if len(earlier) == 3
            else [],
            "diverged": bool(error > max(_DIVERGED_FACTOR * best, best + _DIVERGED_MARGIN)),
            "undone": False,
        }
        self._folder.put("response", number, self._as_history(taken.response, "align", number))
        write_text(self._folder.file("errors", number), error_table(rows, "").to_csv(), force=True)
        self._commit(plays=[*status.plays, play], next=None)
        if play["overloads"] and by_hand:
            warn(f"the load limit of {quoted(play['overloads'])} was passed in this play; inspect the specimen")

    def _recording_path(self) -> Path:
        return self._folder.file("recording", self._state["next"]["number"], recording_extension(self.plant.profile))

    def _waiting_recordings(self) -> list[Path]:
        return (
            sorted(self._folder.path.glob(f"recording_{self._state['next']['number']:03d}.*"))
            if self._state["next"]
            else []
        )

    def _take_own(self, path: Path) -> None:
        try:
            recording = read(path)
            self._take(recording, path, strict=self.plant.profile.connection.kind == "command", by_hand=False)
        except InputError as error:
            if not str(error).startswith(f"{path}: "):
                raise
            aside = self._folder.set_aside(path, "refused")
            raise RigError(
                f"{error} (`rigdrive iterate step`). The recording is kept as {aside}; "
                "the next run plays this drive again"
            ) from error

    def _recover(self) -> bool:
        """Take the recording of a play that an earlier process started and did not live to take."""
        if self._state["next"] is None:
            return False
        wait_for_earlier_play(self.plant.profile, self._recording_path(), self.plant.samples / self.plant.rate)
        for path in self._waiting_recordings():
            try:
                self._take_own(path)
            except RigError as error:
                warn(f"an interrupted play left an unusable recording: {error}")
            else:
                warn(f"{path} is the recording of an interrupted run, and is used instead of a new play")
                return True
        return False

    def _play(self) -> None:
        waiting, plant, path = self._state["next"], self.plant, self._recording_path()
        self._folder.require_room(64 * plant.samples * (len(plant.profile.response) + len(plant.profile.drive)))
        try:
            record(self._checked_file(waiting["number"], waiting["drive_sha256"]), plant.profile, path)
        except RigError:
            if path.exists():
                self._folder.set_aside(path, "failed")
            raise
        self._take_own(path)
