"""An iteration's signals, one channel at a time, so that looking at a long one takes little time and memory."""

from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from rigdrive.errors import InputError, warnings_to
from rigdrive.formats import hdf5
from rigdrive.formats.files import open_stream, read
from rigdrive.formats.options import ReadOptions
from rigdrive.identification.frf import FRF
from rigdrive.identification.frf_files import read_frf
from rigdrive.identification.plant import controlled_bands
from rigdrive.iteration.folder import FRF_FILE, TARGET, Folder
from rigdrive.iteration.intake import recorder_clock
from rigdrive.iteration.laws.plays import Played
from rigdrive.iteration.recordings import aligned
from rigdrive.iteration.state import Drive
from rigdrive.iteration.status import IterationStatus, status_of
from rigdrive.rigs.limits import MOTIONS, preloads
from rigdrive.rigs.playing import leniently
from rigdrive.signals.history import Array, TimeHistory, match_channels, sealed
from rigdrive.signals.interpolation import between_samples
from rigdrive.storage import signature

_ROWS_KEPT = 32


@lru_cache(maxsize=_ROWS_KEPT)
def _row(path: Path, _signature: tuple[int, ...], row: int) -> Array:
    return sealed(hdf5.read_channel(path, row))


def stored_channel(path: Path, row: int) -> Array:
    """One channel of one of our HDF5 histories."""
    return _row(path, signature(path), row)


class IterationSignals:
    """The folder as it is now. Loads are absolute, on the drive's time axis, where the target has its `span`."""

    def __init__(self, path: Path) -> None:
        self.folder = Folder(path)
        self.state = self.folder.load()
        self.profile, self._target = self.folder.profile, open_stream(path / TARGET)
        start = self.state.lead + self.state.ramp
        self.span = slice(start, start + self._target.samples)
        self.samples = -(-(self.span.stop + start) // self.profile.frame) * self.profile.frame
        self.motion = lru_cache(maxsize=6)(self._motion)
        self.target = lru_cache(maxsize=8)(self._whole_target)

    @cached_property
    def status(self) -> IterationStatus:
        return status_of(self.folder.path, self.state)

    @cached_property
    def frf(self) -> FRF:
        return read_frf(self.folder.path / FRF_FILE).for_rig(self.profile)

    @cached_property
    def bands(self) -> list[tuple[float, float]]:
        own = list(self.profile.response_bands.values())
        return controlled_bands(self.profile, self.frf) if any(low == 0 for low, _ in own) else own

    def given_target(self, row: int) -> Array | None:
        """In the rig's unit, over the span. A monitor may have none."""
        channel, given = self.profile.response[row], self._target
        if channel.name not in given.names:
            return None
        (place,), (factor,) = match_channels(given.names, given.units, [channel.name], [channel.unit], given.source)
        values = stored_channel(self.folder.path / TARGET, place)
        return values if factor == 1 else factor * values

    def _whole_target(self, row: int) -> Array:
        """What the rig is to do, or NaN outside the span. Unless the band starts at 0 Hz, it is about the preload."""
        values, given = np.full(self.samples, np.nan), self.given_target(row)
        if given is not None:
            shift = 0.0 if self.bands[row][0] == 0 else self.profile.response[row].preload - given.mean()
            np.add(given, shift, out=values[self.span])
        return sealed(values)

    def response(self, number: int, row: int) -> Array:
        return self._load("response", number, row)

    def predicted(self, number: int, row: int) -> Array:
        return self._load("predicted", number, row)

    def _load(self, kind: str, number: int, row: int) -> Array:
        change, preload = stored_channel(self.folder.file(kind, number), row), self.profile.response[row].preload
        return change + preload if preload else change

    @cached_property
    def shown_drive(self) -> Drive:
        """The waiting drive, or else the last one that was played."""
        if drive := self.state.unanswered or next(reversed(self.state.active), None):
            return drive
        raise InputError(f"{self.folder.path}: no drive has been written; write the next one")

    @cached_property
    def _commands(self) -> Array:
        return self.folder.drive(self.shown_drive).data

    def _motion(self, quantity: str, row: int) -> Array:
        """Of the shown drive: its samples, or a derivative at four points for each sample, as the gate checks it."""
        order = MOTIONS.index(quantity)
        return between_samples(self._commands[row], self.profile.sample_rate, order) if order else self._commands[row]

    def refused(self, path: Path, reading: ReadOptions) -> TimeHistory:
        """A recording that was not taken, as absolute loads beside its drive, as far as it can be aligned at all."""
        drive, profile = self.shown_drive, self.profile
        with warnings_to(lambda _: None):
            recording = read(path, leniently(reading)).matched(profile.response_names, profile.response_units)
            waiting = Played(self.folder.drive_change(drive), self.folder.get("predicted", drive.number))
            is_alive = np.ptp(recording.data, axis=1).any()
            clock = recorder_clock(self.folder, self.state)
            change = (
                aligned(recording, self.folder.plant, waiting, None, clock).response
                if is_alive
                else 0 * waiting.response
            )
        return replace(recording, data=change + preloads(profile), sample_rate=profile.sample_rate, full_scales=None)
