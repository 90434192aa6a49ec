"""ASAM MDF 3 and 4, through asammdf."""

import gc
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from rigdrive.errors import InputError, import_extra
from rigdrive.formats.options import ReadOptions
from rigdrive.formats.raw import RawChannel, numeric
from rigdrive.formats.timing import time_unit_of

_SYNCHRONISED_BY_TIME = 1


@contextmanager
def _quiet() -> Iterator[None]:
    """asammdf logs tracebacks for a damaged file, and prints another when its half-built reader is collected."""
    logger, hook = logging.getLogger("asammdf"), sys.unraisablehook
    was_disabled, logger.disabled, sys.unraisablehook = logger.disabled, True, lambda _: None
    try:
        yield
    finally:
        gc.collect()
        logger.disabled, sys.unraisablehook = was_disabled, hook


def read_mdf(path: Path, options: ReadOptions) -> list[RawChannel]:
    asammdf = import_extra("asammdf", "mdf")
    with _quiet():
        try:
            with asammdf.MDF(path) as file:
                return [channel for number in range(len(file.groups)) for channel in _group(file, number, options)]
        except Exception as error:  # asammdf raises all kinds for a damaged file
            reason = str(error)
    raise InputError(f"it is no whole MDF file ({reason}); copy or export it again")


def _group(file: Any, number: int, options: ReadOptions) -> Iterator[RawChannel]:
    group, master = file.groups[number], file.masters_db.get(number)
    time, unit = None, None
    if master is not None and getattr(group.channels[master], "sync_type", 1) == _SYNCHRONISED_BY_TIME:
        time, unit = file.get_master(number), time_unit_of(file.get_channel_unit(group=number, index=master)) or "s"
    for index, entry in enumerate(group.channels):
        if index == master:
            continue
        signal = file.get(group=number, index=index, ignore_invalidation_bits=True)
        values, fault = numeric(signal.samples), ""
        if values is not None and signal.invalidation_bits is not None:
            values = np.where(np.asarray(signal.invalidation_bits), np.nan, values)
        if len(signal) < group.channel_group.cycles_nr and not options.allow_truncated:
            fault = f"channel '{entry.name}' is cut short; copy the file again, or use --allow-truncated"
        repeated = len({place[0] for place in file.channels_db[entry.name]}) > 1
        name = f"group{number + 1}/{entry.name}" if repeated else entry.name
        yield RawChannel(name, signal.unit, values, time=time, time_unit=unit, fault=fault)
