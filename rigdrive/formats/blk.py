"""The profile text (.blk) that MTS controllers load for block tests."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rigdrive.errors import InputError, warn
from rigdrive.signals.units import conversion_factor, is_blank, is_convertible

_LONGEST_NAME = 30
_DIGITS = 8
# The dimension sets the control mode. Each has its units as we spell them, and as the controller does.
_DIMENSIONS = {
    "Force": {"kN": "kN", "N": "N", "lbf": "lbf", "kip": "kip"},
    "Length": {"mm": "mm", "m": "m", "inch": "in"},
    "Torque": {"N.m": "N-m", "kN.m": "kN-m"},
    "Angle": {"deg": "deg", "rad": "rad"},
}


@dataclass(frozen=True)
class Row:
    """The command goes to `first`, then to and fro. Whole `cycles` end at `second`, half ones at `first`."""

    frequency: float
    cycles: float
    first: float
    second: float


def profile_text(name: str, unit: str, rows: Sequence[Row], description: str) -> bytes:
    """One channel's profile. Other multiples of a unit are converted to one that the controller knows."""
    if len(name) > _LONGEST_NAME or not (name.isascii() and name.isprintable()) or set(name) & set('="'):
        raise InputError(
            f"a controller takes a name of up to {_LONGEST_NAME} ASCII characters, without = and quotes, not "
            f"'{name}'; give the station's name for it with --rig-channel"
        )
    dimension, spelling, factor = _dimension_of(name, unit)
    levels = [factor * level for row in rows for level in (row.first, row.second)]
    lines = [
        "FileType= Block-Arbitrary",
        f"Description= {description}",
        "Channels= 1",
        "",
        f"Channel(1)= {name}",
        f"Max= {_number(max(levels))} {spelling}",
        f"Min= {_number(min(levels))} {spelling}",
        *([f"Dimension= {dimension}"] if dimension else []),
        "Shape= Sine",
        "Frequency\tCount\tLevel1\tLevel2",
        f"Hz\tCycles\t{spelling}\t{spelling}",
    ]
    for row in rows:
        count = f"{row.cycles:.1f}".removesuffix(".0")
        lines.append(
            "\t".join([_number(row.frequency), count, _number(factor * row.first), _number(factor * row.second)])
        )
    return "".join(f"{line}\r\n" for line in lines).encode("ascii")


def _dimension_of(name: str, unit: str) -> tuple[str, str, float]:
    """The dimension, the unit as it is written, and the factor to that unit."""
    for dimension, units in _DIMENSIONS.items():
        if is_convertible(unit, usual := next(iter(units))):
            own = next((known for known in units if conversion_factor(unit, known) == 1), usual)
            return dimension, units[own], conversion_factor(unit, own)
    if is_blank(unit) or not (unit.isascii() and unit.isprintable()) or len(unit.split()) > 1:
        raise InputError(
            f"a controller needs the unit of '{name}' as one ASCII word, not '{unit}'; give a missing one with "
            '--unit, or correct it with --channels "NAME [=UNIT]"'
        )
    warn(f"'{unit}' is no force, length, torque or angle, so the profile names no dimension; add it by hand")
    return "", unit.strip(), 1.0


def _number(value: float) -> str:
    """Without an exponent, which the format does not document."""
    return np.format_float_positional(value + 0.0, _DIGITS, fractional=False, trim="-")
