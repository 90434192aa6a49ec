"""The "fmu" connection: a co-simulation FMU stands for the rig."""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from rigdrive.errors import InputError, RigError, concerning, import_extra, quoted
from rigdrive.rigs.profile import Profile
from rigdrive.rigs.programs import run_program, time_limit
from rigdrive.signals.history import TimeHistory
from rigdrive.signals.units import conversion_factor
from rigdrive.storage import require_file, write_json

_REMEDY = "check its parameters, or raise `substeps`"


def run_fmu(drive: TimeHistory, profile: Profile) -> TimeHistory:
    fmpy, settings = import_extra("fmpy", "fmu"), profile.connection
    path = require_file(profile.home / settings.fmu)
    with concerning(path):
        try:
            description = fmpy.read_model_description(str(path))
        except Exception as error:  # fmpy raises bare exceptions
            raise InputError(f"it is no valid FMU ({error}); export it again") from error
        if description.coSimulation is None:
            raise InputError("it holds no co-simulation model; export it for co-simulation")
        inputs = [_variable(description, profile, channel, "input") for channel in profile.drive]
        outputs = [_variable(description, profile, channel, "output") for channel in profile.response]
        _require_parameters(description, profile)
        signals = np.rec.fromarrays(
            [drive.time, *(row * factor for row, (_, factor) in zip(drive.data, inputs, strict=True))],
            dtype=[(name, float) for name in ("time", *(name for name, _ in inputs))],
        )
        step = 1 / (drive.sample_rate * settings.substeps)
        task = {
            "fmu": str(path.absolute()),
            "seconds": drive.duration,
            "step": step,
            "outputs": [name for name, _ in outputs],
            "parameters": settings.parameters,
            "timeout": time_limit(profile, drive.duration),
        }
        with tempfile.TemporaryDirectory(prefix="rigdrive-fmu-", ignore_cleanup_errors=True) as scratch:
            folder = Path(scratch)
            write_json(folder / "task.json", task, force=True)
            np.save(folder / "inputs.npy", signals)
            # -P keeps the script's folder off the module path, where our `profile` would hide Python's.
            words = [sys.executable, "-P", str(Path(__file__).with_name("fmu_process.py")), scratch]
            said = run_program(words, "the FMU", profile, drive.duration, _REMEDY)
            if not (folder / "outputs.npy").exists():
                raise RigError(f"the FMU exited before the end of the drive{said}; {_REMEDY}")
            time, *readings = np.load(folder / "outputs.npy")
        if time[-1] < drive.time[-1] - step / 2:
            raise RigError(f"the FMU stopped early, at {time[-1]:g} s{said}; {_REMEDY}")
        if not np.isfinite(readings).all():
            raise RigError(f"the FMU gave NaN{said}; {_REMEDY}")
    data = [np.interp(drive.time, time, row) / factor for row, (_, factor) in zip(readings, outputs, strict=True)]
    return TimeHistory(data, drive.sample_rate, profile.response_names, profile.response_units)


def _require_parameters(description: Any, profile: Profile) -> None:
    """fmpy would turn any value into the parameter's type: 2.7 into 2, and "off" into an error without a name."""
    types = {item.name: item.type for item in description.modelVariables if item.causality == "parameter"}
    if unknown := set(profile.connection.parameters) - set(types):
        raise InputError(f"it has no parameter {quoted(sorted(unknown))}; its parameters are {quoted(types)}")
    for name, value in profile.connection.parameters.items():
        is_number = not isinstance(value, str | bool)
        if types[name] == "Boolean":
            fits, wanted = value in (True, False), "true or false"
        elif types[name] == "String":
            fits, wanted = isinstance(value, str), "text in quotes"
        elif types[name].startswith(("Real", "Float")):
            fits, wanted = is_number, "a number"
        else:
            fits, wanted = is_number and float(value).is_integer(), "a whole number"
        if not fits:
            raise InputError(f"its parameter '{name}' takes {wanted}, not {value!r}; correct it under [connection]")


def _variable(description: Any, profile: Profile, channel: Any, causality: str) -> tuple[str, float]:
    """The FMU's name for a channel, and the factor from the channel's unit to the one that the FMU declares."""
    name = profile.connection.variables.get(channel.name, channel.name)
    variables = {variable.name: variable for variable in description.modelVariables if variable.causality == causality}
    if name not in variables:
        raise InputError(
            f"it has no {causality} '{name}'; map '{channel.name}' to one of {quoted(variables)} under "
            "[connection.variables]"
        )
    unit = variables[name].unit or getattr(variables[name].declaredType, "unit", None)
    with concerning(f"channel '{channel.name}'"):
        return name, conversion_factor(channel.unit, unit) if unit else 1.0
