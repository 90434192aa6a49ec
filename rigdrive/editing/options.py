"""What a user can ask of an edit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from rigdrive.errors import InputError, require_between, require_choice, require_positive
from rigdrive.fatigue.rainflow import DEFAULT_SLOPE, require_slope

DEFAULT_RETAIN = 0.95


@dataclass(frozen=True, kw_only=True)
class EditOptions:
    """Give one of `retain`, `length`, `seconds` and `gate`; with none, `retain` is 0.95. See docs/editing.md.

    `retain`, `length` and `gate` are shares between 0 and 1. `directions` hold coefficients on the channels' own
    units. `protect` and `exclude` hold (start, end) in seconds. `bands` has a rig's control bands by channel, as
    `Profile.response_bands` gives them; what joins add outside them is then taken out. Without `keep_shape`, neither
    the spectrum's shape nor the plateaus of manoeuvres are kept.
    """

    method: str = "rp"
    retain: float | None = None
    length: float | None = None
    seconds: float | None = None
    gate: float | None = None
    slopes: Sequence[float] = (DEFAULT_SLOPE,)
    directions: Sequence[Mapping[str, float]] = ()
    groups: Sequence[Sequence[str]] = ()
    passengers: Sequence[str] = ()
    protect: Sequence[tuple[float, float]] = ()
    exclude: Sequence[tuple[float, float]] = ()
    peak_valley: bool = False
    window: float | None = None
    keep_shape: bool = True
    seed: int = 0
    bands: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_choice("the method", self.method, ("rp", "rainflow"))
        aims = {"--retain": self.retain, "--length": self.length, "--seconds": self.seconds, "--gate": self.gate}
        given = [flag for flag, value in aims.items() if value is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} each decide how much is kept; give only one")
        if self.peak_valley and (self.length or self.seconds):
            raise InputError("peak-valley output has no length in time; use --retain or --gate with it")
        if self.peak_valley and self.bands:
            raise InputError("peak-valley output has no time scale, and so no band; leave out --rig or --peak-valley")
        for name, (low, high) in self.bands.items():
            if not 0 <= low < high < float("inf"):
                raise InputError(f"the band of '{name}' must rise from 0 Hz or more, not from {low:g} to {high:g}")
        if not given:
            object.__setattr__(self, "retain", DEFAULT_RETAIN)
        require_between("--retain, a share such as 0.95,", self.retain, 0.01, 1)
        require_between("--length, a share such as 0.4,", self.length, 0.001, 1)
        require_between("--gate, in per cent,", self.gate and 100 * self.gate, 0, 100)
        require_positive("--seconds", self.seconds)
        require_positive("--window", self.window)
        require_between("the seed", self.seed, 0)
        if not self.slopes:
            raise InputError("give at least one slope")
        for slope in self.slopes:
            require_slope(slope)
