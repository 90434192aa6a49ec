"""A lone iteration, as the console works on it."""

from pathlib import Path

from rigdrive.console.situation import (
    EventPlace,
    ShouldStop,
    Situation,
    iteration_files,
    never_play,
    revision_of,
    signals_of,
)
from rigdrive.errors import InputError
from rigdrive.formats.files import open_stream
from rigdrive.formats.options import ReadOptions
from rigdrive.iteration.automatic import REFUSED
from rigdrive.iteration.folder import TARGET, Folder
from rigdrive.iteration.guidance import next_step
from rigdrive.iteration.loop import Iteration


class IterationPlace:
    kind = "iteration"

    def __init__(self, folder: Path, reading: ReadOptions) -> None:
        self.folder, self.reading = folder, reading
        self._origin: list[Path] = []

    def revision(self) -> str:
        return revision_of([*iteration_files(self.folder), *self._origin])

    def situation(self) -> Situation:
        found, name = signals_of(self.folder), self.folder.resolve().name
        self._origin = [found.profile.home / found.state.rig.file] if found.state.rig.file else []
        status = found.status
        step = next_step(status, found.profile)
        return Situation(
            title=name,
            profile=found.profile,
            step=step,
            overload=status.overload,
            events=[EventPlace("", name, self.folder)],
            current="",
            takes_recording=found.state.unanswered is not None,
            offers_drive=step.task == "record",
            changed_profile=found.folder.changed_origin(found.state.rig),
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
            Iteration(self.folder).run(1, accept=True, should_stop=never_play)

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
