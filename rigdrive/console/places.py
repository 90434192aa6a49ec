"""What a console has opened: an iteration, a job or a record. Each answers from its files, as they are now."""

import hashlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from rigdrive.errors import InputError, warnings_to
from rigdrive.formats.files import open_stream, read
from rigdrive.formats.options import ReadOptions
from rigdrive.iteration.automatic import REFUSED
from rigdrive.iteration.folder import FRF_FILE, PROFILE, STATE, TARGET, Folder
from rigdrive.iteration.guidance import NextStep, next_step
from rigdrive.iteration.intake import Refusal
from rigdrive.iteration.loop import Iteration
from rigdrive.iteration.signals import IterationSignals
from rigdrive.iteration.status import status_of
from rigdrive.jobs.event_loop import recordings_at
from rigdrive.jobs.ledger import LEDGER
from rigdrive.jobs.standing import JobStanding, job_file_in
from rigdrive.rigs.profile import Profile
from rigdrive.storage import signature

ShouldStop = Callable[[], bool]


def _never_play() -> bool:
    return True


def _revision(paths: Iterable[Path]) -> str:
    found = [(path.name, signature(path)) for path in paths if not path.name.startswith(".")]
    return hashlib.sha256(repr(found).encode()).hexdigest()[:16]


def _iteration_files(folder: Path) -> list[Path]:
    return [folder / name for name in (STATE, PROFILE, FRF_FILE)]


@lru_cache(maxsize=2)
def _signals(folder: Path, _as_of: str) -> IterationSignals:
    return IterationSignals(folder)


def signals_of(folder: Path) -> IterationSignals:
    return _signals(folder, _revision(_iteration_files(folder)))


@dataclass(frozen=True)
class EventPlace:
    """`key` names it in requests. A lone iteration has no `folder` for its edit."""

    key: str
    name: str
    iteration: Path
    folder: Path | None = None


@dataclass(frozen=True)
class Situation:
    """`current` is the key of the event that the `step` is about."""

    title: str
    profile: Profile
    step: NextStep
    overload: str | None
    events: list[EventPlace]
    current: str | None
    takes_recording: bool
    offers_drive: bool

    def event(self, key: str) -> EventPlace:
        for event in self.events:
            if event.key == key:
                return event
        raise InputError(f"there is no event '{key}'; load the page again")


class IterationPlace:
    kind = "iteration"

    def __init__(self, folder: Path, reading: ReadOptions) -> None:
        self.folder, self.reading = folder, reading

    def revision(self) -> str:
        return _revision(_iteration_files(self.folder))

    def situation(self) -> Situation:
        found, name = signals_of(self.folder), self.folder.resolve().name
        found.folder.warn_of_changed_origin(found.state.rig)
        status, events = status_of(self.folder, found.state), [EventPlace("", name, self.folder)]
        step = next_step(status, found.profile)
        return Situation(
            name,
            found.profile,
            step,
            status.overload,
            events,
            "",
            found.state.unanswered is not None,
            step.task == "record",
        )

    def waiting_drive(self) -> tuple[Path, str]:
        """The file to play by hand, and the name to download it under."""
        folder = Folder(self.folder)
        waiting = folder.load().next
        if waiting is None or waiting.barred:
            raise InputError("no drive waits that keeps the limits; write the next one")
        folder.drive(waiting)
        return self.folder / waiting.file, waiting.file

    def least_seconds(self) -> float:
        """How long a whole recording is at least."""
        return open_stream(self.folder / TARGET).duration

    def take(self, recording: Path) -> None:
        Iteration(self.folder).step(recording, reading=self.reading)

    def accept(self, recording: Path | None) -> None:
        """Take a `recording` that was refused, or without one that of the connected rig."""
        if recording:
            Iteration(self.folder).step(recording, reading=self.reading, accept=True)
        else:
            Iteration(self.folder).run(1, accept=True, should_stop=_never_play)

    def refused(self) -> Path | None:
        """The last recording of the waiting drive that a connected rig made, and that was refused."""
        found = signals_of(self.folder)
        return next(iter(found.folder.recordings_of(found.state.unanswered, REFUSED)), None)

    def compute(self) -> None:
        Iteration(self.folder).step()

    def play(self, passes: int, should_stop: ShouldStop) -> None:
        Iteration(self.folder).run(passes, should_stop=should_stop)

    def for_work(self, key: str) -> Iteration:
        return Iteration(self.situation().event(key).iteration)

    def after_change(self) -> None:
        """The iteration has written its next drive itself."""


class JobPlace:
    """Whatever writes a drive goes through `run_job`, which holds each iteration to the job's profile as it is now."""

    kind = "job"

    def __init__(self, path: Path) -> None:
        self.path = path
        self._standing = JobStanding(path)
        self._as_of = ""
        self._refused: Path | None = None

    @property
    def reading(self) -> ReadOptions:
        return self._standing.job.recordings.options()

    def revision(self) -> str:
        known = self._standing
        files = [self.path, known.profile.path, known.folder / LEDGER, known.folder / "report.html"]
        files += sorted(known.folder.glob("noise*"))
        for item in known.events:
            files += [item.folder / "final.drv", *sorted(item.folder.glob("recording_*"))]
            files += _iteration_files(item.folder / "iteration")
        return _revision(files)

    def standing(self) -> JobStanding:
        if (revision := self.revision()) != self._as_of:
            self._standing = JobStanding(self.path)
            self._as_of = revision
        return self._standing

    def situation(self) -> Situation:
        found = self.standing()
        events = [
            EventPlace(item.folder.name, item.event.name, item.folder / "iteration", item.folder)
            for item in found.events
        ]
        current, title = found.current.folder.name if found.current else None, found.job.name or self.path.stem
        awaits = found.awaited is not None
        offers = awaits and not found.overload and not found.is_outdated
        return Situation(title, found.profile, found.step, found.overload, events, current, awaits, offers)

    def waiting_drive(self) -> tuple[Path, str]:
        found = self._up_to_date()
        if found.awaited is None or found.overload:
            raise InputError("no drive waits to be played by hand; do the next step first")
        if found.current is None:
            return found.awaited.drive, found.awaited.drive.name
        path, name = IterationPlace(found.awaited.drive.parent, self.reading).waiting_drive()
        return path, f"{found.current.folder.name}_{name}"

    def least_seconds(self) -> float:
        found = self.standing()
        if found.current:
            return open_stream(found.current.folder / TARGET).duration
        return open_stream(found.awaited.drive).duration if found.awaited else 0.0

    def _run(self, should_stop: ShouldStop = _never_play, accept: bool = False) -> None:
        from rigdrive.jobs.runner import run_job

        self._refused = None
        try:
            run_job(self.path, accept=accept, should_stop=should_stop)
        except Refusal:
            if awaited := self.standing().awaited:
                self._refused = next(iter(awaited.refuse()), None)
            raise

    def refused(self) -> Path | None:
        """The recording that the last run has refused."""
        found = self.standing()
        if self._refused or not (found.current and found.current.status):
            return self._refused
        return IterationPlace(found.current.status.folder, self.reading).refused()

    def take(self, recording: Path) -> None:
        if (awaited := self.standing().awaited) is None:
            raise InputError(f"{recording}: the job waits for no recording now; do its next step first")
        awaited.deliver(recording)
        self._run()

    def accept(self, recording: Path | None) -> None:
        """The job has its own copy of the recording by now."""
        if self._refused and (awaited := self.standing().awaited):
            awaited.deliver(self._refused)
        self._run(accept=True)

    def compute(self) -> None:
        current = self.standing().current
        if current and current.status and current.status.overload and not current.plays_left:
            # With no play left, the job itself would write no further drive, and the overload would stand.
            Iteration(current.status.folder).step()
        self._run()

    def play(self, passes: int, should_stop: ShouldStop) -> None:
        allowed = iter(range(passes))
        self._run(lambda: should_stop() or next(allowed, None) is None)

    def _up_to_date(self) -> JobStanding:
        found = self.standing()
        if found.is_outdated:
            raise InputError(f"{self.path}: the job or its profile has changed; take the change over first")
        return found

    def for_work(self, key: str) -> Iteration:
        awaited = self._up_to_date().awaited
        if awaited and recordings_at(awaited.stem):
            # A change could withdraw a drive whose loads nobody has seen. Even a refusal checks them.
            with suppress(InputError):
                self._run()
        return Iteration(self.situation().event(key).iteration)

    def after_change(self) -> None:
        self._run()


class RecordPlace:
    """The record is read once, as it may be large."""

    kind = "record"

    def __init__(self, path: Path, reading: ReadOptions) -> None:
        self.path, self.reading, self.warnings = path, reading, list[str]()
        with warnings_to(self.warnings.append):
            self.history = read(path, reading)

    def revision(self) -> str:
        return "read"


RigPlace = IterationPlace | JobPlace
Place = RigPlace | RecordPlace


def opened(path: Path, reading: ReadOptions) -> Place:
    if Folder(path).exists:
        place = IterationPlace(path, reading)
        place.situation()
        return place
    job = job_file_in(path) if path.is_dir() else path if path.suffix.lower() == ".toml" else None
    if job is None and path.is_dir():
        raise InputError(
            f"{path}: this folder holds neither an iteration nor a job's file; name an iteration's folder, a job's "
            "file, or a record"
        )
    if job and reading.given():
        raise InputError(f"{job}: a job has its reading options under [recordings]; leave them out of the command")
    return JobPlace(job) if job else RecordPlace(path, reading)
