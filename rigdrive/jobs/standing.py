"""Where a job stands, from its files alone. Nothing is computed or played for that."""

import json
import shutil
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from rigdrive.errors import InputError, quoted, warnings_to
from rigdrive.fatigue.projection import channel_damage, ratio
from rigdrive.formats.files import read
from rigdrive.formats.toml_files import load_settings, read_toml
from rigdrive.iteration.automatic import REFUSED
from rigdrive.iteration.folder import Folder
from rigdrive.iteration.guidance import AFTER_OVERLOAD, NextStep, next_step, to_play
from rigdrive.iteration.status import IterationStatus, play_from_json, status_of
from rigdrive.jobs.event_loop import exported_number, plays_left, recording_stem, recordings_at, untaken_recordings
from rigdrive.jobs.job_file import Job, JobEvent
from rigdrive.jobs.ledger import LEDGER, TAKEN_OVER, Ledger, key_of
from rigdrive.rigs import safety
from rigdrive.rigs.playing import overloads_in
from rigdrive.rigs.profile import Profile
from rigdrive.storage import atomic_path, file_hash, set_aside, signature
from rigdrive.tables import Column, Table, percent


def job_file_in(folder: Path) -> Path | None:
    """The job whose file lies in this folder, or whose results or event this folder is."""
    if (folder.resolve().parent / LEDGER).is_file():
        folder = folder.resolve().parent
    is_results = (folder / LEDGER).is_file()
    jobs = []
    for home in [folder, *folder.resolve().parents[:2]] if is_results else [folder]:
        for path in sorted(home.glob("*.toml")):
            with suppress(InputError), warnings_to(lambda _: None):
                is_job = {"rig", "event"} <= {key.lower() for key in read_toml(path)}
                if is_job and (not is_results or load_settings(Job, path).results(path).resolve() == folder.resolve()):
                    jobs.append(path)
    if len(jobs) > 1:
        raise InputError(
            f"{folder}: there are several jobs, {quoted(path.name for path in jobs)}; name the file of one"
        )
    return jobs[0] if jobs else None


@dataclass(frozen=True)
class EventStanding:
    """`is_outdated` means that the job's profile has changed since the event's iteration last took it."""

    event: JobEvent
    folder: Path
    status: IterationStatus | None = None
    plays_left: int = 0
    is_exported: bool = False
    is_outdated: bool = False

    @property
    def has_missed_goal(self) -> bool:
        return self.status is not None and not self.status.converged and self.status.options.tolerance != 0

    @property
    def stage(self) -> str:
        if self.status is None:
            return "edited" if (self.folder / "target.h5").exists() else "not begun"
        if self.status.overload:
            return "OVERLOAD"
        if self.plays_left:
            return "iterating"
        if not self.is_exported:
            return "to be exported"
        return "finished, goal missed" if self.has_missed_goal else "finished"


@dataclass(frozen=True)
class Awaited:
    """On a manual rig, the `drive` to play, and the `stem` of the name that the job seeks its recording under."""

    drive: Path
    stem: Path

    def deliver(self, recording: Path) -> None:
        """Copy a recording to where the job takes it from. One that lies there is kept as refused."""
        self.refuse()
        with atomic_path(self.stem.with_suffix(recording.suffix.lower() or ".dat"), force=True) as scratch:
            shutil.copyfile(recording, scratch)

    def refuse(self) -> list[Path]:
        """Set aside what lies there, so that the job asks for the play again."""
        return [set_aside(path, REFUSED) for path in recordings_at(self.stem)]


class JobStanding:
    """`current` is the event that is being iterated, and `step` the next thing to do."""

    def __init__(self, path: Path) -> None:
        self.path, self.job = path, load_settings(Job, path)
        self.profile: Profile = self.job.profile(path)
        self.folder = self.job.results(path)
        self.events = [self._standing(event) for event in self.job.event]
        self._ledger = Ledger(self.folder, force=False)
        order = self._ledger.note(TAKEN_OVER) if self._ledger.has(TAKEN_OVER) else []
        places = {name: place for place, name in enumerate(order)}
        waiting = [item for item in self.events if item.plays_left]
        self.current = min(waiting, key=lambda item: places.get(item.folder.name, 0), default=None)
        self.overload = self._untaken_overload()
        for item in self.events:
            if item.status and item.status.overload:
                self.current, self.overload = item, f"{item.event.name}: {item.status.overload}"
        self.awaited = self._awaited()
        self.step = self._step()

    def _standing(self, event: JobEvent) -> EventStanding:
        folder = self.folder / event.folder
        place = Folder(folder / "iteration")
        if not place.exists:
            return EventStanding(event, folder)
        state = place.load()
        status = status_of(place.path, state)
        is_exported = status.best is not None and exported_number(folder / "final.drv") == status.best["number"]
        is_outdated = state.rig.sha256 != file_hash(self.profile.path)
        return EventStanding(event, folder, status, plays_left(self.job, status), is_exported, is_outdated)

    @property
    def is_at_noise(self) -> bool:
        return (
            not self.job.identify.frf
            and (self.folder / "noise.drv").exists()
            and not any(item.status for item in self.events)
        )

    @property
    def _noise_waits(self) -> bool:
        return self.is_at_noise and not recordings_at(self.folder / "noise_response")

    def _untaken_overload(self) -> str | None:
        """The noise's recording counts as untaken until an iteration has begun."""
        noises = recordings_at(self.folder / "noise_response") if self.is_at_noise else []
        for path in (*noises, *(path for item in self.events for path in untaken_recordings(item.folder))):
            if passed := overloads_in(path, self.profile, self.job.recordings.options()):
                played = "the noise" if noises else f"{path.parent.name}/{path.name}"
                return f"Overload in {played}: {safety.described(passed)}. Inspect the specimen."
        return None

    def give_up_noise(self) -> None:
        """After the noise has overloaded the specimen, set its recording aside, so that weaker noise can be played."""
        if not self.is_outdated:
            raise InputError(f"{self.path}: the same noise would overload again; lower `scale` under [noise] first")
        for path in recordings_at(self.folder / "noise_response"):
            set_aside(path, "overloaded")

    def _awaited(self) -> Awaited | None:
        if self.profile.connection.kind != "manual":
            return None
        if self.is_at_noise:
            return Awaited(self.folder / "noise.drv", self.folder / "noise_response")
        if self.current and self.current.status and (waiting := self.current.status.next_drive):
            drive = self.current.status.folder / waiting["file"]
            return Awaited(drive, recording_stem(self.current.folder, waiting["number"]))
        return None

    @property
    def is_outdated(self) -> bool:
        """Whether the job's file or its profile has changed since the job last ran."""
        if any(item.is_outdated for item in self.events):
            return True
        if self._ledger.has(TAKEN_OVER):
            return not self._ledger.holds(TAKEN_OVER, self.job.key_with(self.profile))
        # The first release has not noted that, nor the order of the events.
        is_finished = all(item.is_exported and not item.plays_left for item in self.events)
        return not (is_finished and self._ledger.holds("job", key_of(self.job.model_dump())))

    def _step(self) -> NextStep:
        if self.overload and self.is_at_noise:
            return NextStep("inspect", "Inspect the specimen, and lower `scale` under [noise] in the job's file.")
        if self.overload:
            return AFTER_OVERLOAD
        if not self._ledger.has(TAKEN_OVER) and not any(item.status for item in self.events):
            return NextStep("compute", "Prepare the job: edit its events, and write the first drive.")
        if self.is_outdated:
            return NextStep("compute", "Bring the drives up to date with the job's file and its profile.")
        if self.awaited and (lying := recordings_at(self.awaited.stem)):
            return NextStep("compute", f"{lying[0].name} has not been taken. Take it, or bring another recording.")
        if self.current and self.current.status:
            step = next_step(self.current.status, self.profile)
            return replace(step, text=f"{self.current.event.name}: {step.text}")
        if self._noise_waits:
            noise = safety.checked_drive(read(self.folder / "noise.drv"), self.profile)
            return to_play("the noise for the FRF", safety.peaks(noise.extremes, self.profile, {}), self.profile)
        if spent := [item.event.name for item in self.events if item.status and not item.status.best]:
            return NextStep("compute", f"No play of {quoted(spent)} counts. Raise `passes` and go on, or roll back.")
        if all(item.is_exported for item in self.events) and (self.folder / "report.html").exists():
            return NextStep("report", self._closing_text())
        return NextStep("compute", "Go on with the job, up to its next play.")

    def _closing_text(self) -> str:
        if missed := [item.event.name for item in self.events if item.has_missed_goal]:
            return f"The job is finished, but {quoted(missed, 3)} missed the goal. Check the report, or raise `passes`."
        return "The job is finished. Check its report, and export the drives."

    def table(self) -> Table:
        """Every event. Its kilometres are those of its best play, on the channel that gets the least of its damage."""
        rows = []
        for item in self.events:
            row = {"name": item.event.name, "stage": item.stage, "km": item.event.km, "plays": 0}
            if item.status:
                row["plays"] = len(item.status.active)
            if item.status and item.status.best:
                best = play_from_json(item.status.best)
                row |= {"error": best.worst_rms_error, "worth": self._km_per_play(item, best.number)}
                row |= dict(zip(("lowest", "highest"), best.damage_range, strict=True))
            rows.append(row)
        columns = [
            Column("name", "Event"),
            Column("stage", "Stage"),
            Column("plays", "Plays"),
            percent("error", "Worst RMS error", ".2f"),
            percent("lowest", "Lowest damage ratio"),
            percent("highest", "Highest"),
            Column("km", "Field", "km"),
            Column("worth", "One play is worth", "km"),
        ]
        return Table("Events", columns, rows)

    def mileage_tables(self) -> list[Table]:
        """What the finished job has found for its whole duty cycle."""
        if self.step.task != "report":
            return []
        found = json.loads((self.folder / "mileage.json").read_bytes())
        goal = found["goal"]
        columns = [Column("basis", "By the"), Column("km_per_loop", "One loop is worth", "km")]
        if not goal:
            (governing,) = (row for row in found["channels"] if row["name"] == found["governing"])
            return [Table("The whole duty cycle", columns, [governing | {"basis": "governing channel"}])]
        columns += [Column("loops", "Loops"), Column("rig_hours", "Rig time", "h")]
        return [Table(f"The whole duty cycle, for {goal['km']:,.0f} km", columns, goal["bases"])]

    def _km_per_play(self, item: EventStanding, number: int) -> float:
        files = item.folder / "field.h5", Folder(item.folder / "iteration").file("response", number)
        counting = tuple(name for name in self.profile.response_names if self.job.weights.get(name, 1))
        return item.event.km * _least_damage_ratio(*files, counting, self.job.slope, tuple(map(signature, files)))


@lru_cache(maxsize=256)
def _least_damage_ratio(
    field: Path, response: Path, names: tuple[str, ...], slope: float, _signatures: object
) -> float:
    record = read(field)
    record = record.select([name for name in record.names if name in names])
    came = read(response).matched(record.names, record.units)
    ratios = ratio(channel_damage(came.data, slope), channel_damage(record.data, slope))
    return float(np.fmin.reduce(ratios))
