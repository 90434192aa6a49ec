"""Which stages of a job are finished, and with which inputs."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rigdrive.errors import InputError
from rigdrive.storage import read_json, set_aside, to_json, write_json
from rigdrive.version import __version__

LEDGER = "job.json"
# Its key says which job and profile every waiting drive follows. Its note has the events from the mildest on.
TAKEN_OVER = "Taken over"
_FORMAT, _VERSION = "rigdrive job ledger", 1


def key_of(*inputs: Any) -> str:
    return hashlib.sha256(to_json(inputs, indent=None).encode()).hexdigest()


class Ledger:
    def __init__(self, folder: Path, force: bool) -> None:
        self._path, self._force = folder / LEDGER, force
        self._stages: dict[str, Any] = read_json(self._path, _FORMAT, _VERSION)["stages"] if self._path.exists() else {}

    @staticmethod
    def require_own(folder: Path, force: bool) -> None:
        strangers = (
            folder.is_dir()
            and not (folder / LEDGER).exists()
            and any(not entry.name.startswith(".") for entry in folder.iterdir())
        )
        if folder.is_file() or (strangers and not force):
            raise InputError(
                f"{folder}: it holds other files; set another `output` in the job, or write into it with --force"
            )

    def holds(self, stage: str, key: str, *outputs: Path) -> bool:
        return self._stages.get(stage, {}).get("key") == key and all(path.exists() for path in outputs)

    def has(self, stage: str) -> bool:
        return stage in self._stages

    def note(self, stage: str) -> Any:
        return self._stages[stage]["note"]

    def enter(self, stage: str, key: str, note: Any = None) -> None:
        self._stages[stage] = {"key": key, "note": note}
        write_json(
            self._path,
            {"format": _FORMAT, "format_version": _VERSION, "rigdrive": __version__, "stages": self._stages},
            force=True,
        )

    def guard(self, stage: str, key: str, played: Sequence[Path]) -> None:
        """What cost plays of the rig is never replaced: with changed inputs it is moved aside, and only on request."""
        stale = (
            [path for path in played if path.exists()] if stage in self._stages and not self.holds(stage, key) else []
        )
        if stale and not self._force:
            raise InputError(
                f"{stale[0]}: it was played with other inputs or settings than the job has now; "
                "undo the change, or add --force to set it aside and play again"
            )
        for path in stale:
            set_aside(path, "superseded")
        self.enter(stage, key)
