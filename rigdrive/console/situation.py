"""What an iteration and a job both tell the console, from their files as they are now."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import NoReturn

from rigdrive.errors import InputError
from rigdrive.formats.options import ReadOptions
from rigdrive.iteration.folder import FRF_FILE, PROFILE, STATE
from rigdrive.iteration.guidance import NextStep
from rigdrive.iteration.signals import IterationSignals
from rigdrive.rigs import safety
from rigdrive.rigs.playing import overloads_in
from rigdrive.rigs.profile import Profile
from rigdrive.storage import signature

ShouldStop = Callable[[], bool]


def never_play() -> bool:
    return True


def revision_of(paths: Iterable[Path]) -> str:
    found = [(path.name, signature(path)) for path in paths if not path.name.startswith(".")]
    return hashlib.sha256(repr(found).encode()).hexdigest()[:16]


def iteration_files(folder: Path) -> list[Path]:
    return [folder / name for name in (STATE, PROFILE, FRF_FILE)]


@lru_cache(maxsize=4)
def _signals(folder: Path, _as_of: str) -> IterationSignals:
    return IterationSignals(folder)


def signals_of(folder: Path) -> IterationSignals:
    return _signals(folder, revision_of(iteration_files(folder)))


@dataclass(frozen=True)
class EventPlace:
    """`key` names it in requests. A lone iteration has no `folder` for its edit."""

    key: str
    name: str
    iteration: Path
    folder: Path | None = None


@dataclass(frozen=True)
class Situation:
    """`current` is the key of the event that the `step` is about.

    `changed_profile` is the file of a lone iteration's profile, if that no longer says what the folder's copy does.
    """

    title: str
    profile: Profile
    step: NextStep
    overload: str | None
    events: list[EventPlace]
    current: str | None
    takes_recording: bool
    offers_drive: bool
    changed_profile: Path | None = None

    def event(self, key: str) -> EventPlace:
        for event in self.events:
            if event.key == key:
                return event
        raise InputError(f"there is no event '{key}'; load the page again")


def refuse_unasked(recording: Path, profile: Profile, reading: ReadOptions, reason: str) -> NoReturn:
    """Even a recording that is not taken has its loads checked."""
    passed = overloads_in(recording, profile, reading)
    safety.stop_at_overload(passed, recording, f"It is not taken, as {reason}")
    raise InputError(f"{recording}: it is not taken, as {reason}")
