"""The iteration of one event of a job, from its start to its final drive."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from rigdrive.errors import InputError, concerning, quoted, warn
from rigdrive.formats.files import open_stream
from rigdrive.identification.frf import FRF
from rigdrive.iteration.folder import Folder
from rigdrive.iteration.loop import Iteration
from rigdrive.iteration.status import IterationStatus
from rigdrive.jobs.job_file import Job
from rigdrive.rigs.profile import Profile
from rigdrive.signals.history import TimeHistory
from rigdrive.storage import set_aside

Say = Callable[[str], None]


class OperatorNeeded(Exception):
    """The job waits for a play on a manual rig."""


def operators_recording(stem: Path, drive: Path) -> Path:
    """The file that the operator was asked to leave, in any format."""
    found = sorted(stem.parent.glob(f"{stem.name}.*"))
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
    say: Say
    accept: bool
    has_played: bool = False

    @property
    def final(self) -> Path:
        return self.folder / "final.drv"

    @property
    def played_files(self) -> list[Path]:
        return [self.folder / "iteration", *sorted(self.folder.glob("recording_*")), self.final]

    def opened(self, target: TimeHistory, frf: FRF, earlier: Sequence[Path]) -> Iteration:
        """The iteration, with the job's settings and profile as they are now. A new one learns from the `earlier`."""
        place, options = self.folder / "iteration", self.job.iteration_options()
        if not Folder(place).exists:
            learn_from = earlier if options.method == "adaptive" else ()
            return Iteration.start(place, target, frf, self.profile, options, accept=self.accept, learn_from=learn_from)
        iteration = Iteration(place)
        waiting = iteration.status().next_drive
        # New settings would withdraw a drive that the operator has played already, before its loads are seen.
        if waiting and any(self.folder.glob(f"recording_{waiting['number']:03d}.*")):
            self._take_recording(iteration)
        iteration.adjust(options, self.profile)
        self._withdraw_final_if_barred(iteration.status())
        return iteration

    def finish(self, iteration: Iteration) -> None:
        """Make the plays that are left, and export the best drive."""
        if self.profile.connection.kind == "manual":
            while self._plays_left(iteration):
                self._tell_of_drive(iteration.step())
                self._take_recording(iteration)
        elif plays := self._plays_left(iteration):
            iteration.run(plays, before_play=self._tell_of_drive, after_play=self._tell_of_play, accept=self.accept)
            self.has_played = True
        status = iteration.status()
        if not status.converged and status.options.tolerance != 0:
            warn(f"{self.stage}: the goal was not reached. {status.verdict()}")
        with concerning(f"{self.stage}, after {len(status.plays)} of its {self.job.iterate.passes} `passes`"):
            iteration.export(self.final, force=True)

    def _plays_left(self, iteration: Iteration) -> int:
        status = iteration.status()
        return 0 if status.stop else max(0, self.job.iterate.passes - len(status.plays))

    def _take_recording(self, iteration: Iteration) -> None:
        waiting = iteration.status().next_drive
        assert waiting is not None
        stem, drive = self.folder / f"recording_{waiting['number']:03d}", self.folder / "iteration" / waiting["file"]
        status = iteration.step(
            operators_recording(stem, drive),
            reading=self.job.recordings.options(),
            accept=self.accept,
            options=self.job.iteration_options(),
            profile=self.profile,
        )
        self.has_played = True
        self._tell_of_play(status)

    def _withdraw_final_if_barred(self, status: IterationStatus) -> None:
        """An earlier run's drive must not stay under its name once a limit has been lowered below it."""
        steps = open_stream(self.final).provenance if self.final.exists() else ()
        exported = [entry["drive"] for entry in steps if entry.get("operation") == "iterate"][-1:]
        if any(play["barred"] for play in status.plays if play["number"] in exported):
            warn(f"{self.final} is beyond the limits in force, and is now {set_aside(self.final, 'withdrawn').name}")

    def _tell_of_play(self, status: IterationStatus) -> None:
        self.say(f"{self.stage}: play {len(status.plays)}, worst RMS error {status.plays[-1]['worst_rms_error']:.2%}")

    def _tell_of_drive(self, status: IterationStatus) -> None:
        assert status.next_drive is not None
        peak = max(status.next_drive["peaks"], key=lambda peak: peak["usage"])
        self.say(
            f"{self.stage}: the next drive uses {peak['usage']:.0%} of its nearest limit, "
            f"the {peak['quantity']} of {peak['name']}"
        )
