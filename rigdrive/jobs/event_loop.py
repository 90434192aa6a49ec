"""The iteration of one event of a job, from its start to its final drive."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from rigdrive.errors import InputError, concerning, quoted, warn
from rigdrive.formats.files import open_stream
from rigdrive.identification.frf import FRF
from rigdrive.iteration.control import with_control_of
from rigdrive.iteration.folder import Folder
from rigdrive.iteration.loop import Iteration
from rigdrive.iteration.options import IterationOptions
from rigdrive.iteration.status import IterationStatus
from rigdrive.jobs.job_file import Job
from rigdrive.jobs.ledger import Ledger, key_of
from rigdrive.rigs.profile import Profile
from rigdrive.signals.history import TimeHistory
from rigdrive.storage import set_aside
from rigdrive.tables import Table

Say = Callable[[str], None]


class OperatorNeeded(Exception):
    """The job waits for a play on a manual rig, or has been stopped."""


@dataclass(frozen=True)
class Operator:
    """Whoever runs the job. They are told lines and shown tables, and asked before each play whether to stop."""

    say: Say
    show: Callable[[Sequence[Table]], None]
    should_stop: Callable[[], bool]


def plays_left(job: Job, status: IterationStatus) -> int:
    """A play that was rolled back does not count."""
    return 0 if status.stop else max(0, job.iterate.passes - len(status.active))


def exported_number(final: Path) -> int | None:
    """Which of its iteration's drives an event's final drive is."""
    steps = open_stream(final).provenance if final.exists() else ()
    return next((entry["drive"] for entry in reversed(steps) if entry.get("operation") == "iterate"), None)


def recording_stem(folder: Path, number: int) -> Path:
    return folder / f"recording_{number:03d}"


def recordings_at(stem: Path) -> list[Path]:
    return sorted(stem.parent.glob(f"{stem.name}.*"))


def untaken_recordings(folder: Path) -> list[Path]:
    """What the operator has left in an event's `folder` for its waiting drive."""
    place = Folder(folder / "iteration")
    waiting = place.load().next if place.exists else None
    return recordings_at(recording_stem(folder, waiting.number)) if waiting else []


def operators_recording(stem: Path, drive: Path) -> Path:
    """The file that the operator was asked to leave, in any format."""
    found = recordings_at(stem)
    if len(found) > 1:
        raise InputError(f"{quoted(found)} all claim to be the recording of {drive.name}; keep one")
    if not found:
        raise OperatorNeeded(
            f"Play {drive} on the rig, and save the recording as {stem}.rsp (or with another format's extension)."
        )
    return found[0]


@dataclass
class EventLoop:
    """`folder` is the event's. `has_played` tells whether this run has added a play."""

    job: Job
    profile: Profile
    folder: Path
    stage: str
    ledger: Ledger
    operator: Operator
    accept: bool
    has_played: bool = False

    @property
    def final(self) -> Path:
        return self.folder / "final.drv"

    @property
    def played_files(self) -> list[Path]:
        return [self.folder / "iteration", *sorted(self.folder.glob("recording_*")), self.final]

    @property
    def has_begun(self) -> bool:
        return Folder(self.folder / "iteration").exists

    def started(self, target: TimeHistory, frf: FRF, earlier: Sequence[Path]) -> Iteration:
        """A new iteration, which learns from the `earlier`."""
        place, options = self.folder / "iteration", self.job.iteration_options()
        learn_from = earlier if options.method == "adaptive" else ()
        Iteration.start(place, target, frf, self.profile, options, accept=self.accept, learn_from=learn_from)
        return self.opened()

    def opened(self) -> Iteration:
        """The iteration, with the job's settings and profile as they are now."""
        iteration = Iteration(self.folder / "iteration")
        # New settings would withdraw a drive that the operator has played already, before its loads are seen.
        if untaken_recordings(self.folder):
            self._take_recording(iteration)
        iteration.adjust(self._new_options(), self._profile())
        self.ledger.enter(*self._options_entry())
        self._withdraw_outdated_final(iteration.status())
        return iteration

    def _options_entry(self) -> tuple[str, str]:
        return f"Settings of {self.stage}", key_of(asdict(self.job.iteration_options()))

    def _new_options(self) -> IterationOptions | None:
        """Settings that were given to this iteration alone stay, until the job's own change."""
        return None if self.ledger.holds(*self._options_entry()) else self.job.iteration_options()

    def _profile(self) -> Profile:
        """The job's, with the bands, weights and monitors that the iteration may have been retuned to."""
        folder = Folder(self.folder / "iteration")
        return with_control_of(self.profile, folder.profile) if folder.load().changes else self.profile

    def finish(self, iteration: Iteration) -> None:
        """Make the plays that are left, and export the best drive."""
        if self.profile.connection.kind == "manual":
            while plays_left(self.job, iteration.status()):
                self._tell_of_drive(iteration.step())
                self._take_recording(iteration)
        elif plays := plays_left(self.job, iteration.status()):
            status = iteration.run(
                plays,
                before_play=self._tell_of_drive,
                after_play=self._tell_of_play,
                accept=self.accept,
                should_stop=self.operator.should_stop,
            )
            self.has_played = True
            if plays_left(self.job, status):
                raise OperatorNeeded(f"{self.stage} was stopped after {len(status.active)} play(s).")
        status = iteration.status()
        if not status.converged and status.options.tolerance != 0:
            warn(f"{self.stage}: the goal was not reached. {status.verdict()}")
        if status.best is None and not any(play["barred"] and not play["overloads"] for play in status.active):
            raise InputError(f"{self.stage}: {status.verdict()} Raise `passes`, or roll plays back")
        with concerning(f"{self.stage}, after {len(status.active)} of its {self.job.iterate.passes} `passes`"):
            iteration.export(self.final, force=True)

    def _take_recording(self, iteration: Iteration) -> None:
        waiting = iteration.status().next_drive
        assert waiting is not None
        stem, drive = recording_stem(self.folder, waiting["number"]), self.folder / "iteration" / waiting["file"]
        status = iteration.step(
            operators_recording(stem, drive),
            reading=self.job.recordings.options(),
            accept=self.accept,
            options=self._new_options(),
            profile=self._profile(),
        )
        self.has_played = True
        self._tell_of_play(status)

    def _withdraw_outdated_final(self, status: IterationStatus) -> None:
        """An earlier run's drive must not stay under its name once it is barred, or its play is rolled back."""
        number = exported_number(self.final)
        for play in status.plays:
            if play["number"] == number and (play["barred"] or play["undone"]):
                cause = "is beyond the limits in force" if play["barred"] else "was rolled back"
                warn(f"{self.final} {cause}, and is now {set_aside(self.final, 'withdrawn').name}")

    def _tell_of_play(self, status: IterationStatus) -> None:
        play = status.plays[-1]
        self.operator.show(status.play_tables(play))
        self.operator.say(f"{self.stage}: play {len(status.active)}, worst RMS error {play['worst_rms_error']:.2%}")

    def _tell_of_drive(self, status: IterationStatus) -> None:
        assert status.next_drive is not None
        peak = max(status.next_drive["peaks"], key=lambda peak: peak["usage"])
        self.operator.show(status.next_tables())
        self.operator.say(
            f"{self.stage}: the next drive uses {peak['usage']:.0%} of its nearest limit, "
            f"the {peak['quantity']} of {peak['name']}"
        )
