"""The "fmu" connection: a co-simulation FMU stands for the rig."""

import contextlib
import io
from typing import Any

import numpy as np

from rigdrive.errors import InputError, RigError, concerning, import_extra, quoted
from rigdrive.rigs.profile import Profile
from rigdrive.signals.history import TimeHistory
from rigdrive.signals.units import conversion_factor
from rigdrive.storage import require_file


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
        known = [variable.name for variable in description.modelVariables if variable.causality == "parameter"]
        if unknown := set(settings.parameters) - set(known):
            raise InputError(f"it has no parameter {quoted(sorted(unknown))}; its parameters are {quoted(known)}")
        signals = np.rec.fromarrays(
            [drive.time, *(row * factor for row, (_, factor) in zip(drive.data, inputs, strict=True))],
            dtype=[(name, float) for name in ("time", *(name for name, _ in inputs))],
        )
        step = 1 / (drive.sample_rate * settings.substeps)
        try:
            with contextlib.redirect_stdout(io.StringIO()):
                result = fmpy.simulate_fmu(
                    str(path),
                    fmi_type="CoSimulation",
                    start_time=0.0,
                    stop_time=drive.duration,
                    output_interval=step,
                    input=signals,
                    output=[name for name, _ in outputs],
                    start_values=dict(settings.parameters),
                    model_description=description,
                )
        except Exception as error:
            raise RigError(f"the FMU failed ({error}); check its parameters, or raise `substeps`") from error
        data = np.array([np.interp(drive.time, result["time"], result[name]) / factor for name, factor in outputs])
        if result["time"][-1] < drive.time[-1] - step / 2 or not np.isfinite(data).all():
            raise RigError("the FMU stopped early or gave NaN; check its parameters, or raise `substeps`")
    return TimeHistory(data, drive.sample_rate, profile.response_names, profile.response_units)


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
