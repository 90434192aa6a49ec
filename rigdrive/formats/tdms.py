"""National Instruments TDMS, through npTDMS."""

import logging
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rigdrive.errors import InputError, import_extra, warn
from rigdrive.formats.options import ReadOptions
from rigdrive.formats.raw import RawChannel, attach_time, numeric


def read_tdms(path: Path, options: ReadOptions) -> list[RawChannel]:
    nptdms = import_extra("nptdms", "tdms")
    nptdms.log.log_manager.set_level(logging.ERROR)
    file = nptdms.TdmsFile.read(path)
    if file.file_status.incomplete_final_segment:
        if not options.allow_truncated:
            raise InputError("it is cut short in its last segment; copy it again, or use --allow-truncated")
        warn(f"{path}: it is cut short; the samples before the cut are read")
    uses = Counter(channel.name for group in file.groups() for channel in group.channels())
    starts = [
        c.properties["wf_start_time"] for g in file.groups() for c in g.channels() if "wf_start_time" in c.properties
    ]
    channels = []
    for group in file.groups():
        columns = [_channel(channel, min(starts, default=None)) for channel in group.channels()]
        if columns and not any(column.rate for column in columns):
            columns = attach_time(columns, options, str(path), named=True)
        for column in columns:
            if column.time is not None and column.values is not None and len(column.time) != len(column.values):
                column = replace(
                    column, fault=f"channel '{column.name}' is not as long as its time; leave it out with --channels"
                )
            channels.append(replace(column, name=f"{group.name}/{column.name}") if uses[column.name] > 1 else column)
    return channels


def _channel(channel: Any, origin: Any) -> RawChannel:
    properties, values = channel.properties, np.asarray(channel[:])
    unit = str(properties.get("unit_string") or properties.get("NI_UnitDescription") or "")
    if values.dtype.kind == "M" and len(values):
        values, unit = (values - values[0]) / np.timedelta64(1, "s"), "s"
    step, start = properties.get("wf_increment"), float(properties.get("wf_start_offset", 0.0))
    if "wf_start_time" in properties:
        start += float((properties["wf_start_time"] - origin) / np.timedelta64(1, "s"))
    rate = float(f"{1 / step:.12g}") if step and step > 0 else None
    return RawChannel(channel.name, unit, numeric(values), rate, start)
