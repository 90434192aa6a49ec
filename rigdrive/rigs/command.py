"""The "command" connection: another program plays the drive file and writes the response file."""

import os
import shutil
import sys
import time
from pathlib import Path

import psutil

from rigdrive.errors import RigError, warn
from rigdrive.rigs.profile import Profile
from rigdrive.rigs.programs import run_program, time_limit

SCRATCH_PREFIX = "rigdrive-play-"
_WINDOWS_EXTENSIONS = ".COM;.EXE;.BAT;.CMD"


def run_command(profile: Profile, drive: Path, response: Path, drive_seconds: float) -> None:
    program, *words = profile.connection.command
    arguments = [
        str(drive.absolute()).join(
            part.replace("{response}", str(response.resolve())) for part in word.split("{drive}")
        )
        for word in words
    ]
    title, found = f"the rig command '{program}'", find_program(program, profile.home, sys.platform == "win32")
    if found is None:
        raise RigError(f"{title} was not found or is no program; correct `command` in the profile")
    if found.lower().endswith((".bat", ".cmd")) and any(sign in word for word in arguments for sign in '&|<>^%!"'):
        raise RigError(
            "Windows would read a sign in a path as a command for the batch file; use a folder without & | < > ^ % !"
        )
    said = run_program([found, *arguments], title, profile, drive_seconds, "mend the cause and run again")
    if not response.is_file():
        raise RigError(f"{title} wrote no response file{said}; it must write to the path given for {{response}}")


def find_program(program: str, home: Path, on_windows: bool) -> str | None:
    """Beside the profile, or on the PATH. Before Python 3.12, `which` adds no extension to a name with a folder."""
    listed = os.environ.get("PATHEXT", _WINDOWS_EXTENSIONS) if on_windows else ""
    for extension in [*filter(None, listed.lower().split(";")), ""]:
        path = home / f"{program}{extension}"
        if path.is_file() and os.access(path, os.X_OK):
            return str(path)
    return shutil.which(program)


def wait_for_earlier_play(profile: Profile, response: Path, drive_seconds: float) -> None:
    """A rig command outlives a killed rigdrive. It is known by the drive and response in its arguments."""

    def playing() -> list[int]:
        commands = (
            (process.pid, " ".join(process.info["cmdline"] or ())) for process in psutil.process_iter(["cmdline"])
        )
        return [pid for pid, words in commands if str(response.resolve()) in words and SCRATCH_PREFIX in words]

    deadline = time.monotonic() + time_limit(profile, drive_seconds)
    if profile.connection.kind == "command" and playing():
        warn("the rig is still playing for an interrupted run; waiting for it")
        while still := playing():
            if time.monotonic() > deadline:
                raise RigError(
                    f"the rig command of an interrupted run (process {still[0]}) does not finish; end it, and run again"
                )
            time.sleep(0.2)
