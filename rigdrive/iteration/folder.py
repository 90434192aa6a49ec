"""The iteration folder. `iteration.json` is the one commit point: what it does not name does not count yet."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rigdrive.errors import InputError
from rigdrive.formats import hdf5
from rigdrive.signals.history import Array, TimeHistory
from rigdrive.storage import PARTIAL_PREFIX, PathLike, atomic_path, read_json, write_json
from rigdrive.version import __version__

FORMAT, VERSION = "rigdrive iteration", 1
STATE, PROFILE, TARGET, FRF_FILE, LOCK = "iteration.json", "profile.toml", "target.h5", "frf.h5", ".lock"
STARTING = ".starting"
_EXTENSIONS = {"drive": ".drv", "predicted": ".h5", "response": ".h5", "errors": ".csv"}


class Folder:
    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)

    def file(self, kind: str, number: int, extension: str = "") -> Path:
        return self.path / f"{kind}_{number:03d}{extension or _EXTENSIONS[kind]}"

    @property
    def exists(self) -> bool:
        return (self.path / STATE).is_file()

    def state(self) -> dict[str, Any]:
        if not self.exists:
            raise InputError(f"{self.path}: this is no iteration folder; begin with `rigdrive iterate start`")
        state = read_json(self.path / STATE, FORMAT, VERSION)
        if not all(
            isinstance(state.get(key), kind)
            for key, kind in (("settings", dict), ("plays", list), ("rig", dict), ("drives_written", int))
        ):
            raise InputError(f"{self.path / STATE}: it is incomplete; restore it from a copy")
        return state

    def commit(self, state: dict[str, Any]) -> None:
        write_json(
            self.path / STATE,
            {**state, "format": FORMAT, "format_version": VERSION, "rigdrive": __version__},
            force=True,
        )

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The operating system holds the lock, so a killed process leaves none behind."""
        from filelock import FileLock, Timeout

        try:
            lock = FileLock(self.path / LOCK).acquire(timeout=0)
        except Timeout:
            raise InputError(
                f"{self.path}: another rigdrive process is working in this folder; wait for it, or end it"
            ) from None
        with lock:
            for leftover in self.path.glob(f"{PARTIAL_PREFIX}*"):
                with suppress(OSError):
                    leftover.unlink()
            yield

    def require_room(self, size: int) -> None:
        if shutil.disk_usage(self.path).free < size:
            raise InputError(
                f"{self.path}: the disk has no room for the next play; free {size / 1e6:.0f} MB and run again. "
                "Nothing was played"
            )

    def copy_in(self, source: Path, destination: Path) -> None:
        if not destination.exists() or not source.samefile(destination):
            with atomic_path(destination, force=True) as scratch:
                shutil.copyfile(source, scratch)

    def set_aside(self, path: Path, label: str) -> Path:
        """Rename a file so that it is kept, but no longer used or played by mistake."""
        names = (path.with_name(f"{label}{'' if n == 1 else n}-{path.name}") for n in range(1, 10_000))
        return path.replace(next(name for name in names if not name.exists()))

    def put(self, kind: str, number: int, history: TimeHistory) -> None:
        with atomic_path(self.file(kind, number), force=True) as scratch:
            hdf5.write_history(history, scratch)

    def get(self, kind: str, number: int) -> Array:
        with hdf5.opened(self.file(kind, number)) as file:
            hdf5.require_kind(file, hdf5.HISTORY, hdf5.HISTORY_VERSION)
            return hdf5.get_array(file, "data")
