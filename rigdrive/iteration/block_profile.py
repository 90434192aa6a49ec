"""A block program as the profile that a controller plays by itself."""

import math
from collections.abc import Sequence
from typing import Any

from rigdrive.formats.blk import Row, profile_text
from rigdrive.identification.frf import FRF
from rigdrive.iteration.block_target import Frequencies, Pace, require_playable
from rigdrive.rigs.profile import Profile
from rigdrive.spectra.result import Spectrum
from rigdrive.spectra.sequence import require_cycles, starting_level
from rigdrive.storage import PathLike, write_bytes
from rigdrive.version import __version__

# The controller may stand anywhere when the profile starts, so the way to the first level takes 5 s.
_APPROACH_FREQUENCY = 0.1


def write_block_profile(
    spectrum: Spectrum,
    sequence: Sequence[dict[str, Any]],
    path: PathLike,
    profile: Profile | None = None,
    *,
    channel: str | None = None,
    frf: FRF | None = None,
    frequency: Frequencies = None,
    force: bool = False,
) -> None:
    """Write a block program as the profile text (.blk) of MTS controllers. No controller has loaded one yet.

    Parameters
    ----------
    spectrum : Spectrum
    sequence : sequence of dict
        The rows of `block_sequence`.
    path : str or path-like
    profile, channel, frf, frequency
        As for `block_history`. The file has the `channel`'s name, and with a `profile` its unit.
    force : bool
        Replace an existing file.

    Raises
    ------
    LimitError
        If the program passes a limit of the rig.
    """
    write_bytes(path, block_profile(spectrum, sequence, profile, channel, frf, frequency), force=force)


def block_profile(
    spectrum: Spectrum,
    sequence: Sequence[dict[str, Any]],
    profile: Profile | None,
    channel: str | None,
    frf: FRF | None,
    frequency: Frequencies,
) -> bytes:
    require_cycles(sequence)
    pace = Pace.of(spectrum, profile, channel, frf, frequency, math.inf)
    if profile:
        require_playable(spectrum, sequence, profile, channel, frf, frequency, is_iterated=False)
    rows = [Row(r.frequency, r.cycles, pace.factor * r.first, pace.factor * r.second) for r in _rows(sequence, pace)]
    cycles = sum(row["cycles"] for row in sequence)
    return profile_text(pace.name, pace.unit, rows, f"{cycles} cycles, compiled by rigdrive {__version__}")


def _rows(sequence: Sequence[dict[str, Any]], pace: Pace) -> list[Row]:
    """The same turning points as the sine blocks. A step that is too long for its row's frequency gets its own."""
    rest = here = starting_level(sequence)
    rows = [Row(_APPROACH_FREQUENCY, 0.5, rest, rest)]
    for step in sequence:
        valley, peak = step["mean"] - step["amplitude"], step["mean"] + step["amplitude"]
        frequency, stepping = pace.frequency_for(step["amplitude"]), pace.frequency_for(abs(here - valley) / 2)
        if stepping < frequency:
            rows += [Row(stepping, 0.5, valley, valley), Row(frequency, step["cycles"] - 0.5, peak, valley)]
        else:
            rows.append(Row(frequency, step["cycles"], valley, peak))
        here = peak
    return [*rows, Row(pace.frequency_for(abs(here - rest) / 2), 0.5, rest, rest)]
