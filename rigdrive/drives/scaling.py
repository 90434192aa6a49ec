"""A drive at another level: lower for a first run, or higher for severity."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from rigdrive.errors import InputError, require_positive
from rigdrive.identification.frf import FRF
from rigdrive.rigs import safety
from rigdrive.rigs.limits import Peak, load_extremes, peaks_table, preloads
from rigdrive.rigs.profile import Profile, revalidated
from rigdrive.signals.history import TimeHistory, joint_provenance
from rigdrive.tables import CHANNEL, UNIT, Column, Table, records

# A number under this is far more likely a factor than a percentage.
_LEAST_PERCENT = 5


@dataclass(frozen=True)
class ScaledDrive:
    """A drive that was scaled and has passed the safety gate.

    Attributes
    ----------
    drive : TimeHistory
        In whole counts, ready to be written as a ``.drv`` file.
    percent : float
        Its level against the drive that was given.
    predicted : TimeHistory or None
        The absolute loads by the FRF, which is linear: each preload plus the change from rest.
    """

    drive: TimeHistory
    percent: float
    predicted: TimeHistory | None
    _peaks: tuple[Peak, ...]

    def _load_rows(self) -> list[dict[str, Any]]:
        if (loads := self.predicted) is None:
            return []
        data = loads.data
        return records(
            name=loads.names, unit=loads.units, min=data.min(axis=1), max=data.max(axis=1), std=data.std(axis=1)
        )

    def tables(self) -> list[Table]:
        """The peaks against the limits, and the predicted loads."""
        tables = [peaks_table(self._peaks, f"Peaks at {self.percent:g} % against the rig's limits")]
        if self.predicted:
            columns = [CHANNEL, UNIT, Column("min", "Min"), Column("max", "Max"), Column("std", "Std")]
            tables.append(Table("Loads by the FRF: the preload plus the change from rest", columns, self._load_rows()))
        return tables

    def verdict(self) -> str:
        """The result in words."""
        peak = max(self._peaks, key=lambda peak: peak.usage)
        return (
            f"At {self.percent:g} % about its rest level, the drive uses {peak.usage:.0%} of its nearest limit, the "
            f"{peak.quantity} of {peak.name}. On a linear rig its damage at slope 5 is {(self.percent / 100) ** 5:.3g} "
            "times the original's. A specimen that stiffens or meets a stop gives other loads."
        )

    def to_dict(self) -> dict[str, Any]:
        """The JSON output."""
        return {"percent": self.percent, "peaks": [asdict(peak) for peak in self._peaks], "loads": self._load_rows()}


def scale_drive(drive: TimeHistory, profile: Profile, percent: float, frf: FRF | None = None) -> ScaledDrive:
    """Scale a drive about its rest levels: rest + (drive − rest) · percent / 100.

    Parameters
    ----------
    drive : TimeHistory
        It must start and end at rest. It may pass a limit, if the result does not.
    profile : Profile
        The rig.
    percent : float
        50 halves the motion, and 110 adds a tenth. It must be at least 5.
    frf : FRF, optional
        With it, the loads are predicted and checked against each `max_load`.

    Returns
    -------
    ScaledDrive

    Raises
    ------
    LimitError
        If the motion or a predicted load passes a limit. Nothing is clipped or eased.
    """
    require_positive("--percent", percent)
    if percent < _LEAST_PERCENT:
        raise InputError(
            f"--percent takes per cent from {_LEAST_PERCENT} on; for a factor of {percent:g}, give {100 * percent:g}"
        )
    profile = revalidated(profile)
    own = frf.for_rig(profile) if frf else None
    idle = own.settings.get("idle", {}) if own else {}
    cleared, change = safety.scaled_drive(drive, percent / 100, own.filter() if own else None, profile, idle)
    if own is None or change is None:
        return ScaledDrive(cleared.drive, percent, None, safety.peaks(cleared.extremes, profile, idle))
    loads = TimeHistory(change + preloads(profile), profile.sample_rate, profile.response_names, profile.response_units)
    predicted = replace(loads, provenance=joint_provenance(cleared.drive.provenance, own.provenance))
    peaks = safety.peaks(cleared.extremes + load_extremes(change, profile), profile, idle)
    return ScaledDrive(cleared.drive, percent, predicted, peaks)
