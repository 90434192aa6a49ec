"""Identification noise: white up to a border frequency, pink above it, uncorrelated between actuators."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rigdrive.errors import InputError, concerning, require_between, require_positive
from rigdrive.formats.limits import require_room_for
from rigdrive.identification.frf import FRF
from rigdrive.identification.plant import Plant
from rigdrive.rigs import safety
from rigdrive.rigs.profile import Profile
from rigdrive.signals.band import HIGH_SKIRT, LOW_SKIRT, Band, band_weight, taper
from rigdrive.signals.fft import irfft
from rigdrive.signals.history import Array, TimeHistory, channel_index
from rigdrive.signals.psd import power_density
from rigdrive.storage import step

_BORDER, _EXPONENT = 2.0, 1.3
# Shaped noise keeps at least this share of the white-pink amplitude, so that every line is excited.
_SHAPE_FLOOR = 0.25


def white_pink(frequency: Array, border: float = _BORDER, exponent: float = _EXPONENT) -> Array:
    """The noise's amplitude at each frequency: 1 up to the border, and falling above it."""
    return (border / np.maximum(frequency, border)) ** exponent


def make_noise(
    profile: Profile, *, seconds: float = 120.0, border: float = _BORDER, exponent: float = _EXPONENT,
    band: Band | None = None, levels: Mapping[str, float] | None = None, scale: float = 1.0, seed: int = 0,
    only: str | None = None, target: TimeHistory | None = None, frf: FRF | None = None,
) -> TimeHistory:  # fmt: skip
    """A noise drive inside the profile's limits. Above `border` Hz, its amplitude falls as frequency ** -exponent.

    `levels` replace the profile's RMS for the named actuators, and `scale` multiplies all. With `only`, just that
    actuator moves. With a `target` and a first `frf`, spectrum and levels are those of the drive that the target
    will need. A level that would break a limit is lowered, with a warning.
    """
    band = band or profile.band
    require_positive("--border", border)
    require_positive("--scale", scale)
    require_between("--exponent", exponent, 0, 4)
    require_between("the seed", seed, 0)
    if not 0 < band[0] < band[1] < profile.sample_rate / 2:
        raise InputError(f"--band must rise from above 0 to under half the sample rate, {profile.sample_rate / 2:g} Hz")
    require_between("--seconds, for a band that starts at this frequency,", seconds, round(4 / band[0], 1))
    require_room_for(seconds * profile.sample_rate * len(profile.drive))
    if target is not None and frf is None:
        raise InputError(
            "shaping noise from a target needs a first FRF; identify one with plain noise, and give it with --frf"
        )
    samples = profile.frame * int(np.ceil(seconds * profile.sample_rate / profile.frame - 1e-9))
    frequency = np.fft.rfftfreq(samples, 1 / profile.sample_rate)
    # The iteration also works on the band's skirts, so they are excited in full.
    excited = band_weight(frequency, (LOW_SKIRT * band[0], (1 + HIGH_SKIRT) / 2 * band[1]))
    shapes = np.tile(excited * white_pink(frequency, border, exponent), (len(profile.drive), 1))
    rms = np.array([channel.noise_rms for channel in profile.drive])
    if target is not None and frf is not None:
        shapes, rms = _shaped(shapes, frequency, rms, target, frf, profile)
    with concerning(f"the rig '{profile.name}'"):
        for name, level in (levels or {}).items():
            require_between(f"the level of '{name}'", level, 0)
            rms[channel_index(profile.drive_names, name)] = level
        if only is not None:
            rms *= np.arange(len(rms)) == channel_index(profile.drive_names, only)
    data = _uncorrelated(shapes, samples, round(min(max(1, 1 / band[0]) * profile.sample_rate, samples / 8)), seed)
    data *= (scale * rms / data.std(axis=1))[:, None]
    frf = frf and frf.for_rig(profile)
    noise = safety.fitted_noise(
        data, frf.filter() if frf else None, profile, frf.settings.get("idle", {}) if frf else {}
    )
    settings = {
        "seconds": seconds,
        "border": border,
        "exponent": exponent,
        "band": band,
        "rms": noise.data.std(axis=1),
        "seed": seed,
    }
    provenance = (
        *(target.provenance if target else ()),
        step("noise", rig=profile.name, shaped=target is not None, **settings),
    )
    return replace(noise, provenance=(*provenance, *noise.provenance))


def _uncorrelated(shapes: Array, samples: int, fade: int, seed: int) -> Array:
    """Random phases, then a symmetric mix that removes the correlation that a finite record leaves."""
    phases = np.exp(2j * np.pi * np.random.default_rng(seed).random(shapes.shape))
    data = irfft(shapes * phases, samples) * taper(samples, fade, fade)
    data /= data.std(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(data)))
    return (axes / np.sqrt(np.maximum(variances, 1e-6))) @ axes.T @ data


def _shaped(
    shapes: Array, frequency: Array, rms: Array, target: TimeHistory, frf: FRF, profile: Profile
) -> tuple[Array, Array]:
    plant = Plant(profile, frf, target)
    needed = plant.inverse(plant.target)
    lines, density = power_density(needed, profile.sample_rate, round(2 * profile.sample_rate / profile.band[0]))
    wanted = np.array([np.interp(frequency, lines, np.sqrt(row)) for row in density]) * (shapes > 0)
    plain, wanted = (
        rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300) for rows in (shapes, wanted)
    )
    return np.maximum(wanted, _SHAPE_FLOOR * plain), np.maximum(needed.std(axis=1), _SHAPE_FLOOR * rms)
