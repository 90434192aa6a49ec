"""Files that a recorder leaves in a folder, each once it is complete."""

import time
from collections.abc import Callable
from pathlib import Path

from rigdrive.errors import InputError, warnings_to
from rigdrive.formats.files import open_stream
from rigdrive.formats.options import ReadOptions
from rigdrive.storage import signature

# A file is complete when it has rested this long, and reads as a whole recording.
_SETTLED_SECONDS = 2.0
# One that never does is handed over after this long, so that the user learns what is wrong with it.
_ABANDONED_SECONDS = 30.0
_NO_RECORDINGS = {".tmp", ".part", ".partial", ".crdownload", ".bak", ".lock", ".log", ".ini", ".tdms_index", ".drv"}


class Arrivals:
    """Files that are in the `folder` at the start do not count, unless they change."""

    def __init__(self, folder: Path, clock: Callable[[], float] = time.monotonic) -> None:
        if not folder.is_dir():
            raise InputError(f"{folder}: there is no such folder; give --watch the one that the recorder saves into")
        self.folder, self._clock = folder, clock
        self._dealt_with = self._listing()
        self._resting: dict[Path, tuple[tuple[int, ...], float]] = {}

    def _listing(self) -> dict[Path, tuple[int, ...]]:
        return {
            path: signature(path)
            for path in self.folder.iterdir()
            if path.is_file() and not path.is_symlink() and path.name[0] not in ".~"
            if path.suffix.lower() not in _NO_RECORDINGS
        }

    @property
    def pending(self) -> list[Path]:
        """New files that were not complete at the last look."""
        return list(self._resting)

    def next_complete(self, is_ready: Callable[[Path], bool]) -> Path | None:
        """Look once. A file that has rested but `is_ready` denies is taken to be still growing."""
        now, before = self._clock(), self._resting
        self._resting = {
            path: before[path] if path in before and before[path][0] == found else (found, now)
            for path, found in self._listing().items()
            if found != self._dealt_with.get(path)
        }
        for path, (found, since) in sorted(self._resting.items(), key=lambda item: item[1][1]):
            is_settled = now - since >= _SETTLED_SECONDS
            if now - since >= _ABANDONED_SECONDS or (is_settled and is_ready(path)):
                self._dealt_with[path] = found
                del self._resting[path]
                return path
        return None


def is_whole(path: Path, least_seconds: float, reading: ReadOptions) -> bool:
    try:
        with warnings_to(lambda _: None):
            return open_stream(path, reading).duration >= least_seconds
    except (InputError, OSError):
        return False
