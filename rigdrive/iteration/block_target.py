"""A block program as a time history that a given rig can play."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from rigdrive.errors import InputError, LimitError, concerning, require_between, require_positive, warn
from rigdrive.identification.frf import FRF
from rigdrive.rigs import safety
from rigdrive.rigs.limits import MOTIONS, load_extremes
from rigdrive.rigs.profile import Profile
from rigdrive.signals.history import Array, TimeHistory, channel_index, sealed
from rigdrive.signals.units import conversion_factor
from rigdrive.spectra.result import Spectrum
from rigdrive.spectra.sequence import sine_blocks
from rigdrive.storage import step

_USUAL_RATE, _USUAL_FREQUENCY = 409.6, 5.0


def block_history(
    spectrum: Spectrum,
    sequence: Sequence[dict[str, Any]],
    profile: Profile | None = None,
    *,
    channel: str | None = None,
    frf: FRF | None = None,
    frequency: float | None = None,
    sample_rate: float | None = None,
) -> TimeHistory:
    """Sine blocks at `frequency`, slower where a level would pass the profile's velocity or acceleration limit.

    If `channel`, by default the spectrum's, is one of the profile's drives, the result is a drive. If it is a
    response, the result is an iteration target with the other responses at rest, and `frf` gives the velocities.
    """
    load, rate = spectrum.extrapolated, profile.sample_rate if profile else sample_rate or _USUAL_RATE
    name = channel or load.name
    require_positive("the sample rate", rate)
    low, high = profile.band if profile else (0, rate / 4)
    frequency = float(np.clip(_USUAL_FREQUENCY, low, min(high, rate / 4))) if frequency is None else frequency
    require_between("--frequency", frequency, max(low, 1e-4), min(high, rate / 4))
    if not sequence:
        raise InputError("that block holds no cycles; choose another --block")
    provenance = (
        *load.provenance,
        step("block program", model=spectrum.model, levels=spectrum.level_rows(), frequency=frequency),
    )
    if profile is None:
        return TimeHistory(
            sealed(sine_blocks(sequence, rate, lambda _: frequency)), rate, [name], [load.unit], provenance=provenance
        )
    is_drive = name in profile.drive_names
    names, units = (
        (profile.drive_names, profile.drive_units) if is_drive else (profile.response_names, profile.response_units)
    )
    with concerning(f"the rig '{profile.name}'"):
        if name not in names:
            raise InputError(f"it has no drive or response '{name}'; say which one gets the program with --rig-channel")
        row = channel_index(names, name)
        with concerning(f"channel '{name}'"):
            factor = conversion_factor(load.unit, units[row])
        allowed = _allowed_frequency(profile, row, is_drive, frf, frequency)
        values = factor * sine_blocks(sequence, rate, cache(lambda amplitude: allowed(factor * amplitude)))
    data = np.repeat(
        [[c.rest] for c in profile.drive] if is_drive else [[c.preload] for c in profile.response], len(values), axis=1
    )
    data[row] = values
    history = TimeHistory(sealed(data), rate, names, units, provenance=provenance)
    if is_drive:
        return safety.prepare_drive(history, profile)
    if passed := safety.beyond_limits(load_extremes(data - data.mean(axis=1, keepdims=True), profile), profile, {}):
        raise LimitError(
            f"with its preload, the program passes the max_load of '{passed[0].name}'; lower it with --cap"
        )
    return history


def _allowed_frequency(
    profile: Profile, row: int, is_drive: bool, frf: FRF | None, wanted: float
) -> Callable[[float], float]:
    """A function from an amplitude to the highest frequency up to `wanted` that keeps every actuator's limits."""
    frequencies = np.geomspace(wanted, 1e-3 if is_drive else profile.band[0], 400)
    strokes: Array = np.zeros((len(frequencies), len(profile.drive)))
    if is_drive:
        strokes[:, row] = 1
    elif frf:
        controlled = np.array([channel.is_controlled or n == row for n, channel in enumerate(profile.response)])
        matrix = frf.for_rig(profile).at(frequencies)[:, controlled]
        scales = np.linalg.norm(matrix, axis=(0, 2))[:, None].clip(1e-300)
        strokes = np.abs((np.linalg.pinv(matrix / scales) / scales.T)[:, :, controlled[:row].sum()])
    else:
        warn(
            "without --frf, the actuator velocity that this load needs is unknown; "
            "the iteration will ease what is too fast"
        )
    usage = np.zeros(len(frequencies))
    for quantity, headroom in safety.BLOCK_HEADROOM.items():
        share = headroom if is_drive else safety.PREDICTED_BLOCK_HEADROOM
        per_stroke = (2 * np.pi * frequencies) ** MOTIONS.index(quantity)
        for ceiling in safety.ceilings(profile, {}, share, 1.0):
            if ceiling.quantity == quantity:
                usage = np.maximum(usage, strokes[:, ceiling.row] * per_stroke / ceiling.room)

    def allowed(amplitude: float) -> float:
        if not (possible := amplitude * usage <= 1).any():
            raise LimitError(
                f"an amplitude of {amplitude:.5g} is too fast for the actuators at any frequency of the band; "
                "lower it with --cap"
            )
        return float(frequencies[possible.argmax()])

    return allowed
