"""Putting records together, side by side or end to end."""

from collections.abc import Sequence

import numpy as np

from rigdrive.errors import InputError, quoted, require_between
from rigdrive.signals.band import half_cosine
from rigdrive.signals.history import Array, TimeHistory, joint_provenance, require_rate, sealed
from rigdrive.storage import step


def _require_one_rate(histories: Sequence[TimeHistory]) -> None:
    if not histories:
        raise InputError("give at least one record")
    for history in histories[1:]:
        require_rate(history, histories[0].sample_rate, histories[0].source or "the first record")


def _combined(
    histories: Sequence[TimeHistory],
    data: Array,
    names: Sequence[str],
    units: Sequence[str],
    operation: str,
    **settings: float,
) -> TimeHistory:
    provenance = (*joint_provenance(*(history.provenance for history in histories)), step(operation, **settings))
    return TimeHistory(sealed(data), histories[0].sample_rate, names, units, provenance=provenance)


def merge(histories: Sequence[TimeHistory]) -> TimeHistory:
    """The channels of records that start together and are equally long, side by side."""
    _require_one_rate(histories)
    names: list[str] = []
    for history in histories:
        if history.samples != histories[0].samples:
            shortest = min(item.duration for item in histories)
            raise InputError(
                f"{history.source}: it has {history.samples} samples and the first record {histories[0].samples}; "
                f"trim all with --end {shortest:.9g}"
            )
        if twins := [name for name in history.names if name in names]:
            raise InputError(
                f"{history.source}: an earlier record also has {quoted(twins)}; "
                "rename with `rigdrive convert --channels OLD=NEW`"
            )
        names += history.names
    units = [unit for history in histories for unit in history.units]
    return _combined(histories, np.vstack([history.data for history in histories]), names, units, "merge")


def concatenate(histories: Sequence[TimeHistory], join: float = 0.5) -> TimeHistory:
    """Records end to end, matched by name and unit. Between them, `join` seconds of half a cosine are added."""
    _require_one_rate(histories)
    require_between("--join", join, 0, 3600)
    first = histories[0]
    rise, pieces = half_cosine(round(join * first.sample_rate) + 1)[1:], [first.data]
    for history in histories[1:]:
        if extra := [name for name in history.names if name not in first.names]:
            raise InputError(
                f"{history.source}: the first record lacks {quoted(extra)}; "
                "pick the common channels with --channels, or use --merge"
            )
        data = history.matched(first.names, first.units).data
        pieces += [pieces[-1][:, -1:] + (data[:, :1] - pieces[-1][:, -1:]) * rise, data]
    return _combined(histories, np.hstack(pieces), first.names, first.units, "concatenate", join=join)
