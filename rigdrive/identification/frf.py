"""The frequency response function of a rig."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rigdrive.errors import InputError
from rigdrive.rigs.profile import Profile, whole_band
from rigdrive.signals.band import SLOW, Band, MatrixFilter
from rigdrive.signals.history import Array, Provenance, TimeHistory, match_channels, require_rate, sealed

_LONGEST_REACH = 1 << 17
# A sensor sees levels if it answers at 0 Hz with this share of its size in the band just above.
_STATIC_SHARE, _ABOVE_STATIC = 0.1, (1.0, 4.0)


@dataclass(frozen=True, eq=False)
class FRF:
    """`matrix` is (lines, responses, drives) at `frequency` in Hz; a delay has negative phase.

    `coherence` is each response's multiple coherence, as (lines, responses). `settings` say how it was identified.
    """

    frequency: Array
    matrix: Array = field(repr=False)
    coherence: Array = field(repr=False)
    sample_rate: float
    drive_names: tuple[str, ...]
    drive_units: tuple[str, ...]
    response_names: tuple[str, ...]
    response_units: tuple[str, ...]
    settings: dict[str, Any] = field(default_factory=dict)
    provenance: Provenance = field(default=(), repr=False)
    source: str = ""

    def __post_init__(self) -> None:
        shape = (len(self.frequency), len(self.response_names), len(self.drive_names))
        labelled = (len(self.response_units), len(self.drive_units)) == shape[1:]
        if not labelled or self.matrix.shape != shape or self.coherence.shape != shape[:2]:
            raise InputError(f"the FRF's matrix, coherence and labels do not all fit {shape}; identify it again")
        if shape[0] < 4 or not (np.diff(self.frequency) > 0).all() or not np.isfinite(self.matrix).all():
            raise InputError("an FRF needs four or more rising frequencies, and finite values; identify it again")

    @property
    def condition(self) -> Array:
        """Each line's condition number, with responses and drives scaled to like size so that units do not count."""
        responses, drives = self.in_own_bands("response"), self.in_own_bands("drive")
        driven = drives & self.lines_in(self.settings.get("band"))[:, None]
        sizes = np.ma.masked_array(np.abs(self.matrix), np.broadcast_to(~driven[:, None, :], self.matrix.shape))
        rows, columns = balancing_scales(np.ma.median(sizes, axis=0).filled(0))
        matrix = self.matrix * (responses / rows)[:, :, None] * (drives / columns)[:, None, :]
        values = np.linalg.svd(matrix, compute_uv=False)
        rank = np.minimum(responses.sum(axis=1), drives.sum(axis=1))
        weakest = values[np.arange(len(values)), rank - 1]
        return np.where(rank > 0, np.minimum(values[:, 0] / np.maximum(weakest, 1e-300), 1e16).clip(1), 1.0)

    def in_own_bands(self, kind: str) -> Array:
        """Whether each line is in the band of each "drive" or "response"; all are, if it has no band of its own."""
        bands = self.settings.get(f"{kind}_bands", {})
        names = self.drive_names if kind == "drive" else self.response_names
        return np.array([self.lines_in(bands.get(name, (0, np.inf))) for name in names]).T

    def usual_coherence(self, band: Band | None) -> Array:
        """For each response, the coherence of its better lines, in the band of the drive that suits it best."""
        inside = self.in_own_bands("response") & self.lines_in(band)[:, None]
        usual = np.zeros(len(self.response_names))
        for driven in np.unique(self.in_own_bands("drive").T, axis=0):
            for row, lines in enumerate(inside.T & driven):
                if lines.any():
                    usual[row] = max(usual[row], np.quantile(self.coherence[lines, row], 0.75))
        return usual

    @property
    def least_coherence(self) -> float:
        """Under this, a response follows no drive. Unrelated signals still show about drives / averages."""
        chance = min(len(self.drive_names) / (self.settings.get("averages") or np.inf), 0.9)
        return chance + 0.25 * (1 - chance)

    def sees_levels(self) -> Array:
        """For each response, whether it follows a drive's static level, as a load cell does and no accelerometer."""
        size = np.abs(self.matrix[self.lines_in(self.settings.get("band"))]).mean(axis=0)
        strength = np.linalg.norm(self.matrix / balancing_scales(size)[1], axis=2)
        is_strong = strength[0] > _STATIC_SHARE * strength[self.lines_in(_ABOVE_STATIC)].mean(axis=0)
        slow = self.lines_in((0, max(SLOW, self.frequency[1])))
        return is_strong & (self.coherence[slow].mean(axis=0) > self.least_coherence)

    def lines_in(self, band: Any) -> Array:
        inside = (
            (self.frequency >= band[0]) & (self.frequency <= band[1]) if band else np.abs(self.matrix).any(axis=(1, 2))
        )
        return np.asarray(inside if inside.any() else np.ones_like(inside))

    def at(self, frequency: Array) -> Array:
        """The matrix between the lines, by a cubic spline; zero beyond the last line."""
        from scipy.interpolate import CubicSpline

        count = max(4, np.searchsorted(self.frequency, frequency.max()) + 4)
        matrix = CubicSpline(self.frequency[:count], self.matrix[:count])(np.maximum(frequency, self.frequency[0]))
        return matrix * (frequency <= self.frequency[-1] * (1 + 1e-9))[:, None, None]

    @property
    def reach(self) -> int:
        """How many samples of impulse response the line spacing resolves on each side."""
        return int(np.clip(0.67 * self.sample_rate / np.median(np.diff(self.frequency)), 16, _LONGEST_REACH))

    def filter(self) -> MatrixFilter:
        return MatrixFilter(self.at, self.sample_rate, self.frequency[self.lines_in(None)][-1], self.reach)

    def predict(self, drive: TimeHistory, *, periodic: bool = False) -> TimeHistory:
        """The linear response to `drive` about its mean, from rest or, if `periodic`, in the steady state of a loop."""
        require_rate(drive, self.sample_rate, "the FRF")
        data = drive.matched(self.drive_names, self.drive_units).data
        margin = self.reach * periodic
        data = np.pad(data - data.mean(axis=1, keepdims=True), ((0, 0), (margin, margin)), "wrap")
        response = self.filter()(data)[:, margin : margin + drive.samples]
        return TimeHistory(
            sealed(np.ascontiguousarray(response)), self.sample_rate, self.response_names, self.response_units
        )

    def for_rig(self, profile: Profile) -> "FRF":
        """The profile's channels, in its order and units."""
        source = self.source or "the FRF"
        rows, per_response = match_channels(
            self.response_names, self.response_units, profile.response_names, profile.response_units, source
        )
        columns, per_drive = match_channels(
            self.drive_names, self.drive_units, profile.drive_names, profile.drive_units, source
        )
        spacing = self.frequency[1] - self.frequency[0]
        low, high = whole_band(profile)
        if low == 0 and (start := self.settings.get("band", [0])[0]) > 0:
            raise InputError(
                f"{source}: it was identified from {start:g} Hz, but the rig is controlled from 0 Hz; "
                "make new noise with this profile, and identify again"
            )
        if self.frequency[0] > low + spacing or self.frequency[-1] < high - spacing:
            raise InputError(
                f"{source}: it covers {self.frequency[0]:g} to {self.frequency[-1]:g} Hz, "
                "less than the rig's band; identify again, or narrow `band`"
            )
        settings = dict(self.settings)
        for key, names, factors in (
            ("drive_rms", profile.drive_names, per_drive),
            ("idle", profile.response_names, per_response),
        ):
            if levels := settings.get(key):
                settings[key] = {
                    name: float(levels[name] * factor) for name, factor in zip(names, factors, strict=True)
                }
        return replace(
            self,
            settings=settings,
            matrix=self.matrix[:, rows][:, :, columns] * per_response[:, None] / per_drive,
            coherence=self.coherence[:, rows],
            drive_names=profile.drive_names,
            drive_units=profile.drive_units,
            sample_rate=profile.sample_rate,
            response_names=profile.response_names,
            response_units=profile.response_units,
        )

    def to_control(self) -> Any:
        """A `control.FrequencyResponseData`, in rad/s, without the line at 0 Hz. A dot in a name becomes `_`."""
        import control

        lines = self.frequency > 0
        inputs, outputs = (
            [name.replace(".", "_") for name in names] for names in (self.drive_names, self.response_names)
        )
        return control.frd(
            self.matrix[lines].transpose(1, 2, 0), 2 * np.pi * self.frequency[lines], inputs=inputs, outputs=outputs
        )


def shown_lines(frf: FRF) -> Array:
    """Up to 1,500 lines of the band that it was identified in, for a chart."""
    lines = np.flatnonzero(frf.lines_in(frf.settings.get("band")) & (frf.frequency > 0))
    return lines[:: -(-len(lines) // 1500)]


def main_drives(frf: FRF) -> Array:
    """For each response, the place of the drive that moves it most."""
    strength = np.median(np.abs(frf.matrix[shown_lines(frf)]), axis=0)
    return (strength / balancing_scales(strength)[1]).argmax(axis=1)


def balancing_scales(size: Array) -> tuple[Array, Array]:
    """Divisors that give the rows of a matrix of magnitudes unit length, and its columns like lengths."""
    rows, columns = np.ones(size.shape[0]), np.ones(size.shape[1])
    for _ in range(50):
        rows = np.linalg.norm(size / columns, axis=1)
        rows[rows == 0] = 1
        columns = np.linalg.norm(size / rows[:, None], axis=0) * np.sqrt(size.shape[1] / size.shape[0])
        columns[columns == 0] = 1
    return rows, columns
