"""What a law is given, and what it gives back."""

from dataclasses import dataclass

from rigdrive.signals.history import Array


@dataclass(frozen=True)
class Played:
    """One play on the plant's time axis, as deviations from rest."""

    drive: Array
    response: Array


@dataclass(frozen=True)
class Hindsight:
    """What the last step expected, what came, and the response that it started from."""

    expected: Array
    response: Array
    before: Array
