"""Running another program that stands for the rig: with a time limit, and with its last words kept."""

import contextlib
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence
from typing import Any

import psutil

from rigdrive.errors import RigError
from rigdrive.rigs.profile import Profile

_SPARE_SECONDS, _TIMES_THE_DRIVE = 600, 10
_QUOTED_LINES, _QUOTED_BYTES = 5, 2000


def time_limit(profile: Profile, drive_seconds: float) -> float:
    return profile.connection.timeout or _SPARE_SECONDS + _TIMES_THE_DRIVE * drive_seconds


def run_program(words: Sequence[str], title: str, profile: Profile, drive_seconds: float, remedy: str) -> str:
    """Run it without a shell, in the profile's folder. A hang ends it with all that it started.

    Returns the end of its log in brackets, ready for a message, or nothing if it said nothing.
    """
    timeout, status = time_limit(profile, drive_seconds), None
    # A file, unlike a pipe, cannot be held open by a grandchild or fill up.
    with tempfile.TemporaryFile() as log:
        try:
            process = subprocess.Popen(
                words, cwd=profile.home, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **_shelter()
            )
        except OSError as error:
            raise RigError(f"{title} could not start ({error.strerror}); check [connection] in the profile") from error
        try:
            with contextlib.suppress(subprocess.TimeoutExpired):
                status = process.wait(timeout)
        finally:
            if status is None:
                _end_process_tree(process.pid)
                process.wait()
        log.seek(max(0, log.seek(0, 2) - _QUOTED_BYTES))
        lines = log.read().decode(errors="replace").strip().splitlines()[-_QUOTED_LINES:]
    said = f" ({' | '.join(line.strip() for line in lines)})" if lines else ""
    if status is None:
        raise RigError(
            f"{title} did not finish within {timeout:g} s and was ended{said}; "
            "check that the rig stands still, and raise `timeout` under [connection] if it needs longer"
        )
    if status != 0:
        raise RigError(f"{title} failed with exit status {status}{said}; {remedy}")
    return said


def _shelter() -> dict[str, Any]:
    """Ctrl+C does not interrupt a thread in the background, such as the console's, so it must not end its play."""
    if threading.current_thread() is threading.main_thread():
        return {}
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def _end_process_tree(pid: int) -> None:
    with contextlib.suppress(psutil.Error):
        parent = psutil.Process(pid)
        for process in [parent, *parent.children(recursive=True)]:
            with contextlib.suppress(psutil.Error):
                process.kill()
