"""Samples that are missing: the numbers that loggers write in their place, and bridging them."""

import numpy as np

from rigdrive.errors import InputError, warn
from rigdrive.formats.options import ReadOptions
from rigdrive.signals.history import Array

# catman writes -1e6 for an overflow. Instruments write 9.9e37 and the like, which no load comes near.
_OVERFLOW, _BEYOND_ANY_LOAD = -1e6, 1e30
_NINES = [sign * (10**digits - 1) for digits in range(4, 10) for sign in (1, -1)]
_USUAL = {
    _OVERFLOW,
    -999,
    -999.25,
    -999.9,
    -9999.9,
    -9999.99,
    -32768,
    32767,
    65535,
    -(2**31),
    2**31 - 1,
    2**32 - 1,
    *_NINES,
}
# Such a number marks a gap only if it lies this many times the other samples' range away from them.
_FAR = 3.0


def is_all_fill(values: Array, options: ReadOptions) -> bool:
    first = float(values[0])
    is_usual = not options.keep_fill_values and (first == _OVERFLOW or _BEYOND_ANY_LOAD <= abs(first) < np.inf)
    return (is_usual or first == options.fill_value) and bool((values == values[0]).all())


def with_fills_as_gaps(values: Array, name: str, options: ReadOptions, source: str) -> Array:
    """NaN in place of the user's fill value and, once gaps may be bridged, of the usual ones."""
    if options.fill_value is not None:
        given = values.dtype.type(options.fill_value) if values.dtype.kind == "f" else options.fill_value
        values = np.where(values == given, np.nan, values)
    if options.keep_fill_values or (found := _usual_fills(values)) is None:
        return values
    first = int(found.argmax())
    text = f"channel '{name}' holds {values[first]:g}, as loggers mark a missing sample, {found.sum()} time(s)"
    if not options.fill_gaps:
        raise InputError(
            f"{text}, first at sample {first}; bridge them with --fill-gaps or, if that was measured, "
            "add --keep-fill-values"
        )
    warn(f"{source}: {text}")
    return np.where(found, np.nan, values)


def _usual_fills(values: Array) -> Array | None:
    ends = [float(end(values)) for end in (np.fmin.reduce, np.fmax.reduce)]
    # A mark may have passed through single precision.
    suspects = [end for end in ends if any(end in (usual, float(np.float32(usual))) for usual in _USUAL)]
    if not suspects and not max(map(abs, ends)) >= _BEYOND_ANY_LOAD:
        return None
    values = values.astype(float)
    found = (np.abs(values) >= _BEYOND_ANY_LOAD) & np.isfinite(values)
    marks = [values == suspect for suspect in suspects]
    others = values[np.isfinite(values) & ~np.any([found, *marks], axis=0)]
    for suspect, marked in zip(suspects, marks, strict=True):
        if len(others) and np.ptp(others) and np.abs(others - suspect).min() > _FAR * np.ptp(others):
            found |= marked
    return found if found.any() else None


def bridge_gaps(values: Array, name: str, source: str) -> Array:
    """Replace what is not finite by straight lines, and say so."""
    bad = ~np.isfinite(values)
    if not bad.any():
        return values
    if bad.all():
        raise InputError(f"channel '{name}' holds no number at all; leave it out with --channels")
    warn(f"{source}: {np.count_nonzero(bad)} missing sample(s) of channel '{name}' were bridged by straight lines")
    places = np.arange(len(values))
    return np.interp(places, places[~bad], values[~bad])
