"""The rig as the iteration sees it: the target on the drive's time axis, and the FRF forwards and backwards."""

from functools import cached_property

import numpy as np

from rigdrive.errors import InputError, quoted
from rigdrive.identification.alignment import period_of
from rigdrive.identification.frf import FRF
from rigdrive.identification.inverse import Inverse
from rigdrive.rigs import safety
from rigdrive.rigs.limits import preloads
from rigdrive.rigs.profile import Profile, band_edges, whole_band
from rigdrive.signals.band import (
    FAST,
    HIGH_SKIRT,
    LOW_SKIRT,
    SLOW,
    Band,
    MatrixFilter,
    half_cosine,
    in_band,
    taper,
    white_pink,
)
from rigdrive.signals.history import Array, TimeHistory, require_rate
from rigdrive.signals.units import is_acceleration

_LEAD_PERIODS, _LEAD_SECONDS = 0.9, (0.5, 4.0)
# The error of a load that is only to be held counts against this share of its change from the preload.
_HELD_LEVEL_SHARE = 0.05
# A target that starts and ends within this share of its RMS from rest needs no ramps.
_NEAR_REST = 0.1
# Beside static levels, a response that is to move by under this share of its answer to the noise may count as still.
_QUIET = 0.25


def on_profile(target: TimeHistory, profile: Profile) -> tuple[Array, Array]:
    """The target as the profile's responses, and which of them it holds. An absent monitor stays at its preload."""
    require_rate(target, profile.sample_rate, f"the rig '{profile.name}'")
    held = np.array([channel.is_controlled or channel.name in target.names for channel in profile.response])
    data = np.repeat(preloads(profile), target.samples, axis=1)
    data[held] = target.matched(
        np.array(profile.response_names)[held].tolist(), np.array(profile.response_units)[held].tolist()
    ).data
    return data, held


def lead_of(profile: Profile) -> int:
    """The samples before and after a target in which the band's slowest motion can start and end."""
    slowest = min(band_edges(profile), default=FAST)
    return round(float(np.clip(_LEAD_PERIODS / slowest, *_LEAD_SECONDS)) * profile.sample_rate)


def controlled_bands(profile: Profile, frf: FRF) -> list[Band]:
    """Each response's band. One that shows no static level in the FRF cannot be controlled from 0 Hz."""
    bands = list(profile.response_bands.values())
    if all(low > 0 for low, _ in bands):
        return bands
    pairs = zip(bands, frf.sees_levels(), strict=True)
    return [(low, high) if low > 0 or sees else (min(FAST, high / 2), high) for (low, high), sees in pairs]


class Plant:
    """Signals here are changes from rest, with `samples` samples: a lead-in, the target's `span`, a lead-out.

    On the `absolute` responses, whose band starts at 0 Hz, rest is the preload. On the others it stands for the
    target's mean. `offsets` has that level for each. Each lead has `lead` samples, and `ramp` more to reach the
    target's level. Both follow from the profile unless they are given.
    `moving` is the span with its ramps.
    """

    def __init__(
        self, profile: Profile, frf: FRF, target: TimeHistory, ramp: int | None = None, lead: int | None = None
    ) -> None:
        self.profile, self.frf, self.rate = profile, frf.for_rig(profile), profile.sample_rate
        self.band = whole_band(profile)
        self.weights = np.array([channel.weight * channel.is_controlled for channel in profile.response])
        self._set_bands()
        self.lead = lead or lead_of(profile)
        if target.samples < self.lead:
            raise InputError(
                f"{target.source or 'the target'}: {target.duration:g} s is too short for the band; "
                f"repeat it to {self.lead / self.rate:.1f} s or more"
            )
        data, self.held = on_profile(target, profile)
        means = data.mean(axis=1, keepdims=True)
        self.offsets = np.where(self.absolute[:, None], preloads(profile), means)
        data = np.where(np.ptp(data, axis=1, keepdims=True) > 0, data - means, 0)
        self._place(data, 0)
        self.target_rms = np.maximum(
            self.in_band(self.target)[:, self.span].std(axis=1), _HELD_LEVEL_SHARE * np.abs(means - self.offsets)[:, 0]
        )
        self.judged = (self.weights > 0) & (self.target_rms > 0)
        if not self.judged.any():
            raise InputError(
                f"{target.source or 'the target'}: no controlled channel varies; check the file and --channels"
            )
        self._set_scales()
        if self.has_levels:
            data += means - self.offsets
            self._place(data, self._needed_ramp(data) if ramp is None else ramp)

    def _set_bands(self) -> None:
        self.bands = controlled_bands(self.profile, self.frf)
        self.absolute = np.array([low == 0 for low, _ in self.bands])
        self.blind = np.array([low == 0 for low, _ in self.profile.response_bands.values()]) & ~self.absolute
        self.has_levels = bool(self.absolute.any())

    def _end_levels(self, data: Array) -> tuple[Array, Array]:
        """The absolute responses' level over the target's first and last moments, as columns."""
        first, last = (part.mean(axis=1) for part in (data[:, : self.lead // 3 + 1], data[:, -1 - self.lead // 3 :]))
        return (first * self.absolute)[:, None], (last * self.absolute)[:, None]

    def _needed_ramp(self, data: Array) -> int:
        levels = np.hstack(self._end_levels(data))
        if (np.abs(levels) <= _NEAR_REST * self.scales[:, None]).all():
            return 0
        drives = self.inverse_lines.at(np.zeros(1))[0].real @ levels
        return safety.ramp_from_rest(np.abs(drives).max(axis=1, keepdims=True), self.profile).shape[1]

    def _place(self, data: Array, ramp: int) -> None:
        """Continue each end of the target by a mirror image that fades, so it is not changed where it counts.

        It fades to rest or, with a `ramp`, to the level of that end, from which the ramp leads to rest.
        """
        self.ramp, fade, start = ramp, self.lead // 3, self.lead + ramp
        self.samples = -(-(data.shape[1] + 2 * start) // self.profile.frame) * self.profile.frame
        self.span = slice(start, start + data.shape[1])
        self.moving = slice(self.lead - fade, self.span.stop + ramp + fade) if ramp else self.span
        self.ends = taper(self.samples, 2 * self.lead // 3, 2 * self.lead // 3)
        first, last = self._end_levels(data) if ramp else (0.0, 0.0)
        mirrored, rise = self._mirrored(data, fade), np.tile(half_cosine(ramp), (len(data), 1))
        before = first + (mirrored[:, :fade] - first) * half_cosine(fade)
        after = last + (mirrored[:, fade + data.shape[1] :] - last) * half_cosine(fade)[::-1]
        whole = np.hstack([first * rise, before, data, after, last * rise[:, ::-1]])
        quiet = self.lead - fade
        self.target = np.pad(whole, ((0, 0), (quiet, self.samples - quiet - whole.shape[1])))

    def _mirrored(self, data: Array, fade: int) -> Array:
        """A mirrored acceleration leaves a velocity, and so needs a long stroke. Beside static levels it is turned over
        too, and the loads are turned about their end values to match.
        """
        mirrored = np.pad(data, ((0, 0), (fade, fade)), "reflect")
        if not self.has_levels:
            return mirrored
        accelerations = np.array([is_acceleration(unit) for unit in self.profile.response_units])
        if (accelerations & (self.weights > 0)).any():
            for part, end in ((slice(fade), 0), (slice(fade + data.shape[1], None), -1)):
                turned = 2 * (data[:, end] * ~accelerations)[:, None] - mirrored[:, part]
                mirrored[:, part] = turned.clip(data.min(axis=1, keepdims=True), data.max(axis=1, keepdims=True))
        return mirrored

    def _set_scales(self) -> None:
        """Scale drives and responses to like size, so that no unit outweighs another in the inverse."""
        size = np.sqrt(np.mean(np.abs(self.frf.matrix[self.frf.lines_in(self.band)]) ** 2, axis=0))
        controlled = self.weights > 0
        for kind, names, reach in (
            ("response", np.array(self.profile.response_names)[controlled], size[controlled].sum(axis=1)),
            ("drive", np.array(self.profile.drive_names), size[controlled].sum(axis=0)),
        ):
            if not reach.all():
                raise InputError(
                    f"{self.frf.source or 'the FRF'}: it is zero in the band for the {kind} "
                    f"{quoted(names[reach == 0])}; identify it again"
                )
        self.scales = self._balanced_scales(size)
        least_rms = np.minimum(self.scales, _QUIET * self.answer_rms)
        self.is_still = self.has_levels & (self.target_rms < least_rms)
        # Such a channel holds little but sensor noise and friction, and its error would hide that of all others.
        self.target_rms = np.where(self.is_still, least_rms, self.target_rms)
        rows = self.weights / self.scales
        self.drive_scales = 1 / np.linalg.norm(size * rows[:, None], axis=0)
        drive_bands = [channel.band for channel in self.profile.drive]
        self.inverse_lines = Inverse(self.frf, self.band, self.bands, drive_bands, rows, self.drive_scales, size)

    def _balanced_scales(self, size: Array) -> Array:
        """A channel that is to stay almost still must not outweigh all others. In a manoeuvre, most of them may."""
        noise = np.array([channel.noise_rms for channel in self.profile.drive])
        natural = np.maximum(self.answer_rms if self.has_levels else np.linalg.norm(size * noise, axis=1), 1e-300)
        levels = (self.target_rms / natural)[self.judged]
        return np.maximum(self.target_rms, 0.1 * (levels.max() if self.has_levels else np.median(levels)) * natural)

    @cached_property
    def answer_rms(self) -> Array:
        """Of each response in the identification, if that had the usual noise."""
        lines = self.frf.lines_in(self.band)
        gains = np.average(
            np.abs(self.frf.matrix[lines]) ** 2, axis=0, weights=white_pink(self.frf.frequency[lines]) ** 2
        )
        return np.sqrt(gains @ self.noise_rms**2)

    @property
    def noise_rms(self) -> Array:
        """Of each drive in the identification. An FRF that does not say is taken to come from the profile's noise."""
        played = self.frf.settings.get("drive_rms", {})
        return np.array([played.get(channel.name, channel.noise_rms) for channel in self.profile.drive])

    @cached_property
    def period(self) -> float | None:
        """In samples, if the target is periodic, as a block program is."""
        return period_of(self.target[self.swinging, self.span]) if self.swinging.any() else None

    @property
    def swinging(self) -> Array:
        """The controlled responses that are to move."""
        return self.judged & ~self.is_still

    def in_band(self, responses: Array) -> Array:
        return in_band(responses, self.rate, self.bands)

    @cached_property
    def forward(self) -> MatrixFilter:
        return self.frf.filter()

    @cached_property
    def inverse(self) -> MatrixFilter:
        slowest = min([self.band[0] or SLOW, *band_edges(self.profile)])
        reach = max(self.frf.reach, round(3 * self.rate / (LOW_SKIRT * slowest)))
        return MatrixFilter(self.inverse_lines.at, self.rate, HIGH_SKIRT * self.band[1], reach)
