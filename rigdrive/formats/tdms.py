"""National Instruments TDMS, through npTDMS."""

import logging
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rigdrive.errors import import_extra
from rigdrive.formats.clocks import by_step_or_time_channel
from rigdrive.formats.decoding import decode_label
from rigdrive.formats.format import Format, foreign_parser, logged_by, relay, starts_with
from rigdrive.formats.options import ReadOptions
from rigdrive.formats.raw import RawChannel, accept_cut, numeric, over_other_axis, stepped

_CUT, _CUT_CHUNK, _UNDECODED = "Last segment", "Data size", "Error decoding string"
_LABVIEW_EPOCH = np.datetime64("1904-01-02")


def _read(path: Path, options: ReadOptions) -> list[RawChannel]:
    nptdms = import_extra("nptdms", "tdms")
    with foreign_parser("TDMS", path), logged_by("nptdms") as remarks:
        file = nptdms.TdmsFile.read(path)
        texts = [record.getMessage() for record in remarks]
        is_cut = file.file_status.incomplete_final_segment or any(text.startswith(_CUT) for text in texts)
        if is_cut:
            accept_cut(options, path, "its last segment is incomplete")
        for text in dict.fromkeys(texts):
            if not text.startswith((_CUT, _UNDECODED)) and not (is_cut and text.startswith(_CUT_CHUNK)):
                relay("TDMS", path, text)
        labels, everything = _legacy_labels(remarks), [c for group in file.groups() for c in group.channels()]
        uses = Counter(channel.name for channel in everything)
        origin = min((start for channel in everything if (start := _start_of(channel)) is not None), default=None)
        channels = []
        for group in file.groups():
            columns = [_channel(channel, origin, labels, remarks) for channel in group.channels()]
            for column in by_step_or_time_channel(_of_one_length(columns) if is_cut else columns, options, str(path)):
                is_repeated = uses[column.name] > 1
                channels.append(replace(column, name=f"{group.name}/{column.name}") if is_repeated else column)
    return channels


def _legacy_labels(remarks: list[logging.LogRecord]) -> dict[str, str]:
    """npTDMS spoils text that is no UTF-8, but logs its bytes. Two texts that it spoils alike stay spoilt."""
    found = {record.args[0] for record in remarks if record.getMessage().startswith(_UNDECODED)}  # type: ignore[index]
    contents = [content for content in found if isinstance(content, bytes)]
    spoilt = [content.decode("utf-8", "replace") for content in contents]
    return {
        text: decode_label(content) for text, content in zip(spoilt, contents, strict=True) if spoilt.count(text) == 1
    }


def _start_of(channel: Any) -> Any:
    start = channel.properties.get("wf_start_time")
    return start if start is not None and start > _LABVIEW_EPOCH else None


def _channel(channel: Any, origin: Any, labels: dict[str, str], remarks: list[logging.LogRecord]) -> RawChannel:
    properties, known = channel.properties, len(remarks)
    values = np.asarray(channel[:])
    unit = str(properties.get("unit_string") or properties.get("NI_UnitDescription") or "")
    if values.dtype.kind == "M" and len(values):
        values, unit = (values - values[0]) / np.timedelta64(1, "s"), "s"
    raw = RawChannel(labels.get(channel.name, channel.name), labels.get(unit, unit), numeric(values))
    if unscaled := remarks[known:]:
        fault = f"channel '{raw.name}' cannot be scaled ({unscaled[0].getMessage()}); export it scaled, or leave it out"
        return replace(raw, fault=f"{fault} with --channels")
    step, axis_unit = float(properties.get("wf_increment", 0)), str(properties.get("wf_xunit_string", ""))
    if not axis_unit and str(properties.get("wf_xname", "")).lower().startswith("freq"):
        return over_other_axis(raw, "frequency")
    # LabVIEW writes a step of 1 for an array that never had one.
    is_default = step == 1 and not axis_unit and _start_of(channel) is None
    raw = stepped(
        raw, 0 if is_default else step, float(properties.get("wf_start_offset", 0)), labels.get(axis_unit, axis_unit)
    )
    if _start_of(channel) is None:
        return raw
    return replace(raw, start=raw.start + float((_start_of(channel) - origin) / np.timedelta64(1, "s")))


def _of_one_length(columns: list[RawChannel]) -> list[RawChannel]:
    """A cut leaves a group's first channels longer than its last."""
    lengths = [(column.rate, len(column.values)) for column in columns if column.values is not None]
    return [
        replace(c, values=c.values[: min(n for rate, n in lengths if rate == c.rate)]) if c.values is not None else c
        for c in columns
    ]


FORMAT = Format("TDMS", starts_with(b"TDSm"), _read, (".tdms",))
