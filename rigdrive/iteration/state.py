"""An iteration's state, as frozen records. Their fields are the keys of `iteration.json`."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from rigdrive.iteration.options import IterationOptions
from rigdrive.rigs.limits import Extreme, Levels, Peak
from rigdrive.signals.band import Band
from rigdrive.signals.history import Provenance


@dataclass(frozen=True)
class Stretch:
    """A part of the target, in seconds, where the channel `name` falls short."""

    name: str
    cause: str
    start: float
    end: float


@dataclass(frozen=True)
class ChannelScore:
    """One response against its target. A value is None where nothing can be divided by."""

    name: str
    unit: str
    controlled: bool
    rms_error: float | None
    out_of_band_error: float | None
    damage_ratio: float | None
    max_ratio: float | None
    min_ratio: float | None
    rms_ratio: float | None
    variance_ratio: float | None


@dataclass(frozen=True)
class LoadLevels:
    """One response's absolute loads over the target's span. The rig's are its preload plus the change from rest."""

    name: str
    unit: str
    controlled: bool
    target_mean: float
    target_min: float
    target_max: float
    rig_mean: float
    rig_min: float
    rig_max: float


@dataclass(frozen=True, kw_only=True)
class Drive:
    """A drive that was written, as a step from the play `based_on` with its gains times `caution`.

    `peaks` are against the limits when it was written. `extremes` of motion and load hold whatever the limits are,
    and `barred` has those that pass the limits in force. An `adopted` drive came from the user.
    A drive that aims at the damage has `damage_scales`, the factors on those responses' targets.
    """

    number: int
    file: str
    drive_sha256: str
    based_on: int | None
    caution: float
    peaks: tuple[Peak, ...]
    held_back: tuple[Stretch, ...]
    adopted: bool = False
    idle: Levels = field(default_factory=dict)
    extremes: tuple[Extreme, ...] = ()
    barred: tuple[Peak, ...] = ()
    damage_scales: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """What the recording of a drive showed.

    The drive started `lag` seconds into it, and the recorder's clock ran fast by the share `drift`. `loads` and
    `overloads` are against the limits at the time. `repairs` name the spikes and hum that were taken out.
    """

    time: str
    recording: str
    recording_sha256: str
    fingerprint: str
    lag: float
    own_clock: bool
    drift: float = 0.0
    worst_rms_error: float
    channels: tuple[ChannelScore, ...]
    loads: tuple[Peak, ...]
    overloads: tuple[str, ...]
    out_of_reach: tuple[Stretch, ...]
    repairs: tuple[str, ...] = ()
    levels: tuple[LoadLevels, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Play(Outcome, Drive):
    """A drive with its outcome; its `idle` and `extremes` of load are the measured ones.

    The law learns from a `provisional` play, but it cannot be the best. Once steps aim at the damage,
    `off_window` is the logarithm of the factor by which its worst damage ratio misses the window in force.
    """

    diverged: bool
    undone: bool
    provisional: bool = False
    off_window: float = 0.0

    @property
    def damage_range(self) -> tuple[float, float]:
        """A load that is only to be held has no damage ratio."""
        ratios = [score.damage_ratio for score in self.channels if score.controlled and score.damage_ratio is not None]
        return min(ratios, default=1.0), max(ratios, default=1.0)


@dataclass(frozen=True)
class Halt:
    """A withdrawn `drive` whose recording showed `overloads`, and could not be used otherwise."""

    drive: Drive
    overloads: tuple[Peak, ...]


@dataclass(frozen=True)
class Origin:
    """The profile's own file, and the folder that its relative paths start from."""

    file: str
    sha256: str
    shipped: bool
    home: str
    relative_home: str


@dataclass(frozen=True)
class Lesson:
    """A play that was copied from an earlier iteration: that `folder`'s name, and the `number` of its drive."""

    folder: str
    number: int
    recording_sha256: str
    samples: int


@dataclass(frozen=True)
class Control:
    """What the plays are scored by, and the steps are made with. A monitor has the weight 0."""

    bands: dict[str, Band]
    weights: dict[str, float]
    drive_bands: tuple[Band, ...]
    frf_sha256: str


@dataclass(frozen=True)
class Change:
    """The control was changed `after` the drive of that number had been written. `text` says how."""

    after: int
    text: str
    before: Control


@dataclass(frozen=True, kw_only=True)
class State:
    """`next` is the drive that waits to be played, if it has been written.

    Each drive has a `lead`, and then takes `ramp` samples to reach the target's level. Both are stored, as the band and
    the limits behind them can change. The first release stored neither `lead` nor `control`.
    """

    settings: IterationOptions
    rig: Origin
    inputs: Provenance
    plays: tuple[Play, ...] = ()
    drives_written: int
    next: Drive | None = None
    halt: Halt | None = None
    ramp: int = 0
    lead: int = 0
    lessons: tuple[Lesson, ...] = ()
    control: Control | None = None
    changes: tuple[Change, ...] = ()

    @property
    def changed_after(self) -> int:
        """The number of the last drive that was made before the control changed, or 0."""
        return self.changes[-1].after if self.changes else 0

    @property
    def active(self) -> list[Play]:
        return active_plays(self.plays)

    @property
    def unanswered(self) -> Drive | None:
        """The drive that a recording would belong to."""
        return self.halt.drive if self.halt else self.next

    def play(self, number: int | None) -> Play | None:
        return next((play for play in self.plays if play.number == number), None)


def active_plays(plays: Sequence[Play]) -> list[Play]:
    return [play for play in plays if not play.undone]


def best_play(plays: Sequence[Play]) -> Play | None:
    """The play with the lowest error among those that count and that keep the limits in force.

    Once steps aim at the damage, being nearest to the window comes first.
    """
    counting = [play for play in active_plays(plays) if not play.barred and not play.provisional]
    return min(counting, key=lambda play: (play.off_window, play.worst_rms_error), default=None)
