"""A block program as a time history that a given rig can play."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from rigdrive.errors import (
    InputError,
    LimitError,
    concerning,
    quoted,
    require_between,
    require_positive,
    warn,
    warnings_to,
)
from rigdrive.identification.frf import FRF
from rigdrive.rigs import safety
from rigdrive.rigs.limits import MOTIONS, load_extremes, preloads, rest_levels
from rigdrive.rigs.profile import Profile, whole_band
from rigdrive.signals.history import Array, TimeHistory, channel_index, sealed
from rigdrive.signals.units import conversion_factor, is_convertible
from rigdrive.spectra.options import rule_of
from rigdrive.spectra.result import Spectrum
from rigdrive.spectra.sequence import require_cycles, sine_blocks
from rigdrive.storage import step
from rigdrive.tables import number_text

_USUAL_RATE, _USUAL_FREQUENCY = 409.6, 5.0
_SLOWEST = 1e-3
_CYCLES_TO_SETTLE = 8
# A mean is not played if it is off the preload by this share of the program's range.
_OTHER_MEAN = 0.025


Frequencies = float | Sequence[float] | None


def block_history(
    spectrum: Spectrum,
    sequence: Sequence[dict[str, Any]],
    profile: Profile | None = None,
    *,
    channel: str | None = None,
    frf: FRF | None = None,
    frequency: Frequencies = None,
    sample_rate: float | None = None,
) -> TimeHistory:
    """Sine blocks at `frequency`, slower where a level would pass the profile's velocity or acceleration limit.

    `frequency` is one for all levels, or one for each from the lowest up. If `channel`, by default the spectrum's, is
    one of the profile's drives, the result is a drive. If it is a response, the result is an iteration target with
    the other responses at rest, and `frf` gives the velocities. The values are absolute, so each level has its mean.
    A program that passes a `max_load` raises LimitError.
    """
    load, rate = spectrum.extrapolated, profile.sample_rate if profile else sample_rate or _USUAL_RATE
    require_positive("the sample rate", rate)
    require_cycles(sequence)
    pace = Pace.of(spectrum, profile, channel, frf, frequency, rate)
    made = step("block program", model=spectrum.model, levels=spectrum.level_rows(), frequency=pace.wanted)
    values, provenance = pace.factor * sine_blocks(sequence, rate, pace.frequency_for), (*load.provenance, made)
    if profile is None:
        return TimeHistory(sealed(values), rate, [pace.name], [pace.unit], provenance=provenance)
    _require_within_load_limit(spectrum, sequence, profile, pace.name, frf, values)
    is_drive, row, _ = _place_of(pace.name, load.unit, profile)
    data = np.repeat(rest_levels(profile) if is_drive else preloads(profile), len(values), axis=1)
    data[row] = values
    if not is_drive:
        return TimeHistory(sealed(data), rate, profile.response_names, profile.response_units, provenance=provenance)
    drive = TimeHistory(sealed(data), rate, profile.drive_names, profile.drive_units, provenance=provenance)
    return safety.prepare_drive(drive, profile)


@dataclass(frozen=True)
class Pace:
    """The channel that plays a program, the `factor` to its unit, and the frequency for each of the amplitudes."""

    name: str
    unit: str
    factor: float
    wanted: float | list[float]
    frequency_for: Callable[[float], float]

    @classmethod
    def of(
        cls,
        spectrum: Spectrum,
        profile: Profile | None,
        channel: str | None,
        frf: FRF | None,
        frequency: Frequencies,
        rate: float,
    ) -> "Pace":
        load, levels = spectrum.extrapolated, spectrum.levels.amplitude
        name = channel or load.name
        low, high = _band_of(name, profile) if profile else (0, np.inf)
        high = min(high, (profile.sample_rate if profile else rate) / 4)
        wanted = np.array(np.clip(_USUAL_FREQUENCY, low, high) if frequency is None else frequency, float)
        if wanted.size not in (1, len(levels)):
            raise InputError(
                f"--frequency has {wanted.size} values for {len(levels)} levels; give one for all, or one for each"
            )
        for value in wanted.flat:
            require_between("--frequency", value, max(low, 1e-4), high)

        def wish(amplitude: float) -> float:
            """A step between two levels goes at the pace of the level nearest in size."""
            return float(np.broadcast_to(wanted, levels.shape)[np.abs(levels - amplitude).argmin()])

        if profile is None:
            return cls(name, load.unit, 1.0, wanted.tolist(), cache(wish))
        with concerning(f"the rig '{profile.name}'"):
            is_drive, row, factor = _place_of(name, load.unit, profile)
            allowed = _allowed_frequency(profile, row, is_drive, frf, wanted.ravel(), low or _SLOWEST)

        def frequency_for(amplitude: float) -> float:
            with concerning(f"the rig '{profile.name}'"):
                return allowed(factor * amplitude, wish(amplitude))

        unit = (profile.drive_units if is_drive else profile.response_units)[row]
        return cls(name, unit, factor, wanted.tolist(), cache(frequency_for))


def _band_of(name: str, profile: Profile) -> tuple[float, float]:
    if name in profile.drive_names:
        return profile.drive[profile.drive_names.index(name)].band or whole_band(profile)
    return profile.response_bands.get(name, profile.band)


def _place_of(name: str, unit: str, profile: Profile) -> tuple[bool, int, float]:
    """Whether the channel is a drive, its row, and the factor from `unit` to its own."""
    is_drive = name in profile.drive_names
    if not is_drive and name not in profile.response_names:
        raise InputError(f"it has no drive or response '{name}'; say which one gets the program with --rig-channel")
    row = channel_index(profile.drive_names if is_drive else profile.response_names, name)
    with concerning(f"channel '{name}'"):
        return (
            is_drive,
            row,
            conversion_factor(unit, (profile.drive_units if is_drive else profile.response_units)[row]),
        )


def require_playable(
    spectrum: Spectrum,
    sequence: Sequence[dict[str, Any]],
    profile: Profile,
    channel: str | None,
    frf: FRF | None,
    frequency: Frequencies = None,
    is_iterated: bool = True,
) -> None:
    """Check a program against the rig's limits without making all of it."""
    name = channel or spectrum.extrapolated.name
    if name not in (*profile.drive_names, *profile.response_names):
        warn(f"the rig '{profile.name}' has no channel '{name}', so no limit is checked; name one with --rig-channel")
        return
    _require_within_load_limit(spectrum, sequence, profile, name, frf, is_iterated=is_iterated)
    # A few cycles of each level pass the same gate as a drive file. Its remarks on ramps do not apply here.
    each_level = {
        (row["amplitude"], row["mean"]): row | {"cycles": min(row["cycles"], _CYCLES_TO_SETTLE)} for row in sequence
    }
    with warnings_to(lambda _: None):
        block_history(spectrum, list(each_level.values()), profile, channel=name, frf=frf, frequency=frequency)


def _require_within_load_limit(
    spectrum: Spectrum,
    sequence: Sequence[dict[str, Any]],
    profile: Profile,
    name: str,
    frf: FRF | None,
    values: Array | None = None,
    is_iterated: bool = True,
) -> None:
    """Check the program, with its means, against every `max_load`. `values` are its sine blocks, if they are made.

    A program that the controller plays by itself is not iterated, so no band keeps it from its means.
    """
    with concerning(f"the rig '{profile.name}'"):
        is_drive, row, factor = _place_of(name, spectrum.extrapolated.unit, profile)
    means, amplitudes = (factor * np.array([step[key] for step in sequence]) for key in ("mean", "amplitude"))
    ends = np.array([(means - amplitudes).min(), (means + amplitudes).max()])
    changes = np.zeros((len(profile.response), 2))
    if is_drive:
        changes = _loads_of_drive(row, ends, values, profile, frf)
    else:
        changes[row] = ends - profile.response[row].preload
    _require_bearable(changes, profile, "with its means")
    if is_drive or not is_iterated or profile.response_bands[name][0] == 0:
        return
    # Inside such a band, the rig plays every level about its preload.
    changes[row] = -amplitudes.max(), amplitudes.max()
    _require_bearable(changes, profile, "about the preload")
    response, furthest = profile.response[row], means[np.abs(means - profile.response[row].preload).argmax()]
    has_means = means.any() or rule_of(spectrum.options).counts_means
    if has_means and abs(furthest - response.preload) > _OTHER_MEAN * np.ptp(ends):
        warn(
            f"the program's mean of {number_text(furthest)} {response.unit} will not be played, as the band of "
            f"'{name}' starts above 0 Hz and its preload is {response.preload:g}; set band = [0.0, "
            f"{profile.band[1]:.1f}] in the profile, or give the program to a force-controlled drive with --rig-channel"
        )


def _require_bearable(changes: Array, profile: Profile, how: str) -> None:
    for peak in safety.beyond_limits(load_extremes(changes, profile), profile, {}):
        raise LimitError(
            f"{how}, the program takes '{peak.name}' to {number_text(peak.peak)} {peak.unit}, beyond its max_load of "
            f"{abs(peak.limit):g}; lower the program with --cap"
        )


def _loads_of_drive(row: int, ends: Array, values: Array | None, profile: Profile, frf: FRF | None) -> Array:
    """Each response's lowest and highest change from rest, as far as that can be known."""
    drive, changes = profile.drive[row], np.zeros((len(profile.response), 2))
    if frf:
        frf = frf.for_rig(profile)
        # An FRF from above 0 Hz holds its lowest line for the means.
        static = frf.matrix[frf.lines_in(frf.settings.get("band"))][0, :, row].real
        changes = np.sort(np.outer(static, ends - drive.rest))
    if frf and values is not None:
        moved = np.zeros((len(profile.drive), len(values)))
        moved[row] = values - values[0]
        loads = frf.filter()(moved) + static[:, None] * (values[0] - drive.rest)
        changes = np.sort(np.column_stack([changes, loads.min(axis=1), loads.max(axis=1)]))[:, [0, -1]]
    alike = [channel.name for channel in profile.response if is_convertible(drive.unit, channel.unit)]
    paired = {axis.drive: axis.response for axis in profile.simulator.actuators} if profile.simulator else {}
    own = alike if len(alike) == 1 else [name for name in alike if name in (drive.name, paired.get(drive.name))]
    for name in own:
        # The drive's unit is that of a sensor, so it commands that load.
        sensor = profile.response_names.index(name)
        commanded = (ends - drive.rest) * conversion_factor(drive.unit, profile.response_units[sensor])
        changes[sensor] = min(changes[sensor, 0], commanded[0]), max(changes[sensor, 1], commanded[1])
    if alike and not own and not frf:
        warn(f"'{drive.name}' may command any of {quoted(alike)}, so no load limit is checked; add --frf for that")
    return changes


def _allowed_frequency(
    profile: Profile, row: int, is_drive: bool, frf: FRF | None, wanted: Array, lowest: float
) -> Callable[[float, float], float]:
    """A function from an amplitude and one of the `wanted` frequencies to the highest up to that within all limits."""
    frequencies = np.union1d(np.geomspace(wanted.max(), _SLOWEST if is_drive else lowest, 400), wanted)[::-1]
    strokes: Array = np.zeros((len(frequencies), len(profile.drive)))
    if is_drive:
        strokes[:, row] = 1
    elif frf:
        controlled = np.array([channel.is_controlled or n == row for n, channel in enumerate(profile.response)])
        matrix = frf.for_rig(profile).at(frequencies)[:, controlled]
        scales = np.linalg.norm(matrix, axis=(0, 2))[:, None].clip(1e-300)
        strokes = np.abs((np.linalg.pinv(matrix / scales) / scales.T)[:, :, controlled[:row].sum()])
    else:
        warn("the actuator velocity that this load needs is unknown, so no level is slowed for it; add --frf")
    usage = np.zeros(len(frequencies))
    for quantity, headroom in safety.BLOCK_HEADROOM.items():
        share = headroom if is_drive else safety.PREDICTED_BLOCK_HEADROOM
        per_stroke = (2 * np.pi * frequencies) ** MOTIONS.index(quantity)
        for ceiling in safety.ceilings(profile, {}, share, 1.0):
            if ceiling.quantity == quantity:
                usage = np.maximum(usage, strokes[:, ceiling.row] * per_stroke / ceiling.room)

    def allowed(amplitude: float, wish: float) -> float:
        if not (possible := (amplitude * usage <= 1) & (frequencies <= wish)).any():
            raise LimitError(
                f"an amplitude of {amplitude:.5g} is too fast for the actuators at any frequency of the band; "
                "lower it with --cap"
            )
        return float(frequencies[possible.argmax()])

    return allowed
