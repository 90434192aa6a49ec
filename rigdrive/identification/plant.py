"""The rig as the iteration sees it: the target on the drive's time axis, and the FRF forwards and backwards."""

from functools import cached_property

import numpy as np

from rigdrive.errors import InputError, quoted
from rigdrive.identification.frf import FRF
from rigdrive.rigs.profile import Profile
from rigdrive.signals.band import HIGH_SKIRT, LOW_SKIRT, MatrixFilter, band_weight, half_cosine, in_band, taper
from rigdrive.signals.history import Array, TimeHistory, require_rate

# Directions in which the rig is this much weaker than in its strongest get half the drive that they would need.
_REGULARISATION = 0.01
_LEAD_PERIODS, _LEAD_SECONDS = 0.9, (0.5, 4.0)


def on_profile(target: TimeHistory, profile: Profile) -> tuple[Array, Array]:
    """The target as the profile's responses without their means, and which of them it holds. Monitors may be absent."""
    require_rate(target, profile.sample_rate, f"the rig '{profile.name}'")
    held = np.array([channel.is_controlled or channel.name in target.names for channel in profile.response])
    data = np.zeros((len(held), target.samples))
    data[held] = target.matched(
        np.array(profile.response_names)[held].tolist(), np.array(profile.response_units)[held].tolist()
    ).data
    data = np.where(np.ptp(data, axis=1, keepdims=True) > 0, data - data.mean(axis=1, keepdims=True), 0)
    return data, held


class Plant:
    """Signals here are deviations from rest, with `samples` samples: a lead-in, the target's `span`, a lead-out."""

    def __init__(self, profile: Profile, frf: FRF, target: TimeHistory) -> None:
        self.profile, self.frf, self.rate = profile, frf.for_rig(profile), profile.sample_rate
        self.bands = [channel.band or profile.band for channel in profile.response]
        self.weights = np.array([channel.weight * channel.is_controlled for channel in profile.response])
        data, _ = on_profile(target, profile)
        lead = round(float(np.clip(_LEAD_PERIODS / profile.band[0], *_LEAD_SECONDS)) * self.rate)
        if target.samples < lead:
            raise InputError(
                f"{target.source or 'the target'}: {target.duration:g} s is too short for the band; "
                f"repeat it to {lead / self.rate:.1f} s or more"
            )
        self.samples = -(-(target.samples + 2 * lead) // profile.frame) * profile.frame
        self.span = slice(lead, lead + target.samples)
        self.target = self._placed(data, lead // 3)
        self.ends = taper(self.samples, 2 * lead // 3, 2 * lead // 3)
        self.target_rms = self.in_band(self.target)[:, self.span].std(axis=1)
        self.judged = (self.weights > 0) & (self.target_rms > 0)
        if not self.judged.any():
            raise InputError(
                f"{target.source or 'the target'}: no controlled channel varies; check the file and --channels"
            )
        self._set_scales()

    def _placed(self, data: Array, fade: int) -> Array:
        """A mirror image that fades to rest continues each end, so the target is not changed where it counts."""
        extended = np.pad(data, ((0, 0), (fade, fade)), "reflect")
        extended[:, :fade] *= half_cosine(fade)
        extended[:, extended.shape[1] - fade :] *= half_cosine(fade)[::-1]
        return np.pad(extended, ((0, 0), (self.span.start - fade, self.samples - self.span.stop - fade)))

    def _set_scales(self) -> None:
        """Scale drives and responses to like size, so that no unit outweighs another in the inverse."""
        size = np.sqrt(np.mean(np.abs(self.frf.matrix[self.frf.lines_in(self.profile.band)]) ** 2, axis=0))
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
        noise = np.array([channel.noise_rms for channel in self.profile.drive])
        natural = np.maximum(np.linalg.norm(size * noise, axis=1), 1e-300)
        level = np.median((self.target_rms / natural)[self.judged])
        # A channel that is to stay almost still must not outweigh all others.
        self.scales = np.maximum(self.target_rms, 0.1 * level * natural)
        self.drive_scales = 1 / np.linalg.norm(size * (self.weights / self.scales)[:, None], axis=0)

    def in_band(self, responses: Array) -> Array:
        return in_band(responses, self.rate, self.bands)

    @cached_property
    def forward(self) -> MatrixFilter:
        return self.frf.filter()

    @cached_property
    def inverse(self) -> MatrixFilter:
        reach = max(self.frf.reach, round(3 * self.rate / (LOW_SKIRT * self.profile.band[0])))
        return MatrixFilter(self.inverse_matrix, self.rate, HIGH_SKIRT * self.profile.band[1], reach)

    def inverse_matrix(self, frequency: Array) -> Array:
        """The band-limited inverse at these frequencies, as (lines, drives, responses)."""
        from scipy.interpolate import CubicSpline

        top = HIGH_SKIRT * self.profile.band[1]
        lines = np.linspace(0, top, int(3 * top * self.frf.reach / self.rate) + 8)
        passing = np.sqrt([band_weight(frequency, band) for band in self.bands]).T
        return CubicSpline(lines, self._damped_inverse(lines))(np.minimum(frequency, top)) * passing[:, None, :]

    def _damped_inverse(self, frequency: Array) -> Array:
        """Weighted least squares on each line, damped where the rig is nearly singular or the FRF is uncertain."""
        rows = self.weights / self.scales
        matrix = self.frf.at(frequency) * rows[:, None] * self.drive_scales
        coherence = np.array([np.interp(frequency, self.frf.frequency, line) for line in self.frf.coherence.T]).T
        power = np.sum(np.abs(matrix) ** 2, axis=2)
        doubt = np.sum(power * (1 - coherence) / np.maximum(coherence, 1e-3), axis=1) / (
            self.frf.settings.get("averages") or 50
        )
        values, axes = np.linalg.eigh(matrix.conj().swapaxes(1, 2) @ matrix)
        damping = _REGULARISATION**2 * values[:, -1:] + doubt[:, None] + 1e-10 * values.max()
        inverse = (axes / (values.clip(0) + damping)[:, None, :]) @ (matrix @ axes).conj().swapaxes(1, 2)
        return inverse * self.drive_scales[:, None] * rows
