"""Playing a drive: one interface for every kind of connection."""

import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

from rigdrive import progress
from rigdrive.errors import InputError, RigError
from rigdrive.formats.files import read, write
from rigdrive.rigs.limits import checked_drive
from rigdrive.rigs.profile import Profile
from rigdrive.signals.history import TimeHistory
from rigdrive.storage import step


def require_connection(profile: Profile, remedy: str) -> None:
    if profile.connection.kind == "manual":
        raise InputError(f"the rig '{profile.name}' is played by hand (connection 'manual'); {remedy}")


def recording_extension(profile: Profile) -> str:
    return ".h5" if profile.connection.kind != "command" else ".csv" if profile.connection.format == "csv" else ".rsp"


def record(drive: TimeHistory, profile: Profile, recording: Path) -> None:
    """Check and play `drive`, and leave the rig's own response file at `recording`."""
    require_connection(profile, "load the drive file into the controller, and record the response there")
    drive = checked_drive(drive, profile)
    with progress.task(f"Playing {drive.duration:.0f} s on '{profile.name}'"):
        if profile.connection.kind == "command":
            from rigdrive.rigs.command import SCRATCH_PREFIX, run_command

            with tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX, ignore_cleanup_errors=True) as folder:
                path = Path(folder) / ("drive.csv" if profile.connection.format == "csv" else "drive.drv")
                write(drive, path, frame=profile.frame)
                run_command(profile, path, recording, drive.duration)
        elif profile.connection.kind == "fmu":
            from rigdrive.rigs.fmu import run_fmu

            write(run_fmu(drive, profile), recording, force=True)
        else:
            from rigdrive.rigs.simulator import simulate

            write(simulate(drive, profile), recording, force=True)


def play(drive: TimeHistory, profile: Profile) -> TimeHistory:
    """Play a drive on the profile's rig and return the recording. A drive beyond a limit raises LimitError first."""
    folder = Path(tempfile.mkdtemp(prefix="rigdrive-"))
    recording, keep = folder / f"response{recording_extension(profile)}", False
    try:
        record(drive, profile, recording)
        try:
            response = read(recording)
            response.matched(profile.response_names, profile.response_units)
        except InputError as error:
            keep = True
            raise RigError(f"the rig's response is unusable and was kept as {error}") from error
    finally:
        if not keep:
            shutil.rmtree(folder, ignore_errors=True)
    provenance = (*drive.provenance, step("play", rig=profile.name, connection=profile.connection.kind))
    return replace(response, provenance=provenance, source="", full_scales=None)
