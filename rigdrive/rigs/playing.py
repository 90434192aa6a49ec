"""Playing a drive: one interface for every kind of connection."""

import shutil
import tempfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from rigdrive import progress
from rigdrive.errors import InputError, RigError, warnings_to
from rigdrive.formats.files import read, write
from rigdrive.formats.options import ReadOptions
from rigdrive.rigs import safety
from rigdrive.rigs.faults import faults_without_model
from rigdrive.rigs.limits import Loads, Peak, measured_loads
from rigdrive.rigs.profile import Profile
from rigdrive.signals.history import TimeHistory
from rigdrive.storage import PathLike, step


def require_connection(profile: Profile, remedy: str) -> None:
    if profile.connection.kind == "manual":
        raise InputError(f"the rig '{profile.name}' is played by hand (connection 'manual'); {remedy}")


def recording_extension(profile: Profile) -> str:
    if profile.connection.kind != "command":
        return ".h5"
    return ".csv" if profile.connection.format == "csv" else ".rsp"


def record(drive: TimeHistory, profile: Profile, recording: Path) -> None:
    """Check and play `drive`, and leave the rig's own response file at `recording`."""
    require_connection(profile, "load the drive file into the controller, and record the response there")
    drive = safety.checked_drive(drive, profile).drive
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


def leniently(reading: ReadOptions | None) -> ReadOptions:
    return replace(reading or ReadOptions(), fill_gaps=True, allow_truncated=True)


def salvaged_loads(path: PathLike, profile: Profile, reading: ReadOptions | None = None) -> Loads:
    """The loads in a file that may be cut off, have gaps or lack channels, as far as it can be read at all."""
    lenient = leniently(reading)
    single_channels = [replace(lenient, channels=(name,)) for name in lenient.channels or profile.response_names]
    with warnings_to(lambda _: None):
        with suppress(InputError):
            return measured_loads(read(path, lenient), profile)
        parts = []
        for options in single_channels:
            with suppress(InputError):
                parts.append(measured_loads(read(path, options), profile))
    idle = {name: level for part in parts for name, level in part.idle.items()}
    return Loads(idle, tuple(extreme for part in parts for extreme in part.extremes))


def overloads_in(path: PathLike, profile: Profile, reading: ReadOptions | None) -> tuple[Peak, ...]:
    """Of a recording that is not being taken, whatever state it is in."""
    loads = salvaged_loads(path, profile, reading)
    return safety.beyond_limits(loads.extremes, profile, loads.idle)


def read_recording(path: PathLike, profile: Profile | None, reading: ReadOptions | None = None) -> TimeHistory:
    """Read a rig's recording. If it is unusable and shows an overload, the overload is what gets reported."""
    try:
        recording = read(path, reading)
        if profile:
            recording.matched(profile.response_names, profile.response_units)
    except InputError as error:
        if profile:
            passed = safety.overloads(salvaged_loads(path, profile, reading), profile, path)
            safety.stop_at_overload(passed, path, f"The file is faulty too: {error}")
        raise
    return recording


def play(drive: TimeHistory, profile: Profile) -> TimeHistory:
    """Play a drive on the profile's rig.

    Parameters
    ----------
    drive : TimeHistory
        The actuators' commands. They must start and end at rest.
    profile : Profile
        A rig with a connection other than ``manual``.

    Returns
    -------
    TimeHistory
        The recording as the rig gave it. A dead, clipped or disturbed channel raises a RigdriveWarning.

    Raises
    ------
    LimitError
        Before the play, if the drive passes a limit. After it, if a load passed its `max_load`; the message then
        says where the recording is kept.
    RigError
        If the rig fails, or its recording is unusable.
    """
    return play_into(drive, profile, None)


def play_into(drive: TimeHistory, profile: Profile, output: Path | None, floating_point: bool = False) -> TimeHistory:
    """`play`, with the response written to `output` before it is judged, so that no play is lost."""
    folder = Path(tempfile.mkdtemp(prefix="rigdrive-"))
    kept = folder / f"response{recording_extension(profile)}"
    try:
        response = _response(drive, profile, kept)
        if output:
            try:
                write(response, output, force=True, floating_point=floating_point)
            except InputError as error:
                safety.require_no_overload(response, profile, f"The response is kept as {kept}")
                raise InputError(f"{error}. The response is kept as {kept}") from error
            kept.unlink()
        safety.require_no_overload(
            replace(response, source=str(output or "")), profile, f"The response is kept as {output or kept}"
        )
        kept.unlink(missing_ok=True)
    finally:
        if not kept.exists():
            shutil.rmtree(folder, ignore_errors=True)
    own = response.matched(profile.response_names, profile.response_units)
    safety.Waiver().judge(faults_without_model(own, drive), str(output or ""))
    return response


def _response(drive: TimeHistory, profile: Profile, path: Path) -> TimeHistory:
    try:
        record(drive, profile, path)
    except RigError as error:
        # A rig that fails has often tripped, and then the reason is in what it recorded.
        safety.stop_at_overload(
            safety.overloads(salvaged_loads(path, profile), profile, path), path, f"Besides, {error}"
        )
        path.unlink(missing_ok=True)
        raise
    try:
        response = read_recording(path, profile)
    except InputError as error:
        raise RigError(f"the rig's response is unusable and was kept as {error}") from error
    provenance = (*drive.provenance, step("play", rig=profile.name, connection=profile.connection.kind))
    return replace(response, provenance=provenance, source="", full_scales=None)
