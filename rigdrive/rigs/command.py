"""The "command" connection: another program plays the drive file and writes the response file."""

import contextlib
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import psutil

from rigdrive.errors import RigError, warn
from rigdrive.rigs.profile import Profile

_SPARE_SECONDS, _TIMES_THE_DRIVE = 600, 10
_QUOTED_LINES = 5
SCRATCH_PREFIX = "rigdrive-play-"


def run_command(profile: Profile, drive: Path, response: Path, drive_seconds: float) -> None:
    """Run the profile's command without a shell, in the profile's folder. A hang ends it with all that it started."""
    program, *words = profile.connection.command
    arguments = [
        str(drive.absolute()).join(
            part.replace("{response}", str(response.resolve())) for part in word.split("{drive}")
        )
        for word in words
    ]
    timeout = _timeout(profile, drive_seconds)
    found = shutil.which(str(profile.home / program)) or shutil.which(program)
    if found is None:
        raise RigError(f"the rig command '{program}' was not found or is no program; correct `command` in the profile")
    if found.lower().endswith((".bat", ".cmd")) and any(sign in word for word in arguments for sign in '&|<>^%!"'):
        raise RigError(
            "Windows would read a sign in a path as a command for the batch file; use a folder without & | < > ^ % !"
        )
    # A file, unlike a pipe, cannot be held open by a grandchild or fill up.
    with tempfile.TemporaryFile() as log:
        try:
            process = subprocess.Popen(
                [found, *arguments], cwd=profile.home, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        except OSError as error:
            raise RigError(
                f"the rig command '{program}' could not start ({error.strerror}); check `command` in the profile"
            ) from error
        try:
            status = process.wait(timeout)
        except BaseException as error:
            _end_process_tree(process.pid)
            process.wait()
            if not isinstance(error, subprocess.TimeoutExpired):
                raise
            raise RigError(
                f"the rig command '{program}' did not finish within {timeout:g} s and was ended; "
                "check that the rig stands still, and raise `timeout` under [connection] if it needs longer"
            ) from None
        log.seek(max(0, log.seek(0, 2) - 2000))
        said = " | ".join(
            line.strip() for line in log.read().decode(errors="replace").strip().splitlines()[-_QUOTED_LINES:]
        )
    if status != 0:
        raise RigError(
            f"the rig command '{program}' failed with exit status {status}{said and f' ({said})'}; "
            "mend the cause and run again"
        )
    if not response.is_file():
        raise RigError(
            f"the rig command '{program}' wrote no response file; it must write to the path given for {{response}}"
        )


def _timeout(profile: Profile, drive_seconds: float) -> float:
    return profile.connection.timeout or _SPARE_SECONDS + _TIMES_THE_DRIVE * drive_seconds


def wait_for_earlier_play(profile: Profile, response: Path, drive_seconds: float) -> None:
    """A rig command outlives a killed rigdrive. It is known by the drive and response in its arguments."""

    def playing() -> list[int]:
        commands = (
            (process.pid, " ".join(process.info["cmdline"] or ())) for process in psutil.process_iter(["cmdline"])
        )
        return [pid for pid, words in commands if str(response.resolve()) in words and SCRATCH_PREFIX in words]

    deadline = time.monotonic() + _timeout(profile, drive_seconds)
    if profile.connection.kind == "command" and playing():
        warn("the rig is still playing for an interrupted run; waiting for it")
        while still := playing():
            if time.monotonic() > deadline:
                raise RigError(
                    f"the rig command of an interrupted run (process {still[0]}) does not finish; end it, and run again"
                )
            time.sleep(0.2)


def _end_process_tree(pid: int) -> None:
    with contextlib.suppress(psutil.Error):
        parent = psutil.Process(pid)
        for process in [parent, *parent.children(recursive=True)]:
            with contextlib.suppress(psutil.Error):
                process.kill()
