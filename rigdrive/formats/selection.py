"""Giving a file's channels usable names, and picking from them as `--channels` asks."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from rigdrive.errors import InputError, quoted, warn
from rigdrive.signals.history import channel_index
from rigdrive.signals.units import conversion_factor, is_blank

_WITH_UNIT = re.compile(r"(.*?)\s*\[([^\[\]]*)\]")


@dataclass(frozen=True)
class Pick:
    """Channel `index` of the file, times `factor`, goes by `name` and `unit`."""

    index: int
    name: str
    unit: str
    factor: float = 1.0


def clean_label(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f\xa0\ufeff\u200b]+", " ", unicodedata.normalize("NFC", text)).strip()


def usable_names(names: Sequence[str], source: str) -> list[str]:
    """Number blank and repeated names. No twin keeps the plain name, so none is matched by accident."""
    given = [clean_label(name) for name in names]
    counts, seen, result = Counter(given), Counter[str](), []
    for number, name in enumerate(given, 1):
        seen[name] += 1
        new = f"channel_{number}" if not name else name if counts[name] == 1 else f"{name}_{seen[name]}"
        while new != name and (new in counts or new in result):
            new += "_"
        result.append(new)
    if any(given) and (changed := [new for old, new in zip(given, result, strict=True) if old != new]):
        warn(f"{source}: blank or repeated channel names became {quoted(changed)}; rename them with --channels OLD=NEW")
    return result


def pick_channels(names: Sequence[str], units: Sequence[str], wishes: Sequence[str], source: str) -> list[Pick]:
    """Each wish is NAME, OLD=NEW or a pattern with `*`, perhaps followed by [UNIT]; commas separate wishes."""
    units = ["" if is_blank(unit) else clean_label(unit) for unit in units]
    if not wishes:
        return [Pick(index, name, unit) for index, (name, unit) in enumerate(zip(names, units, strict=True))]
    picks = []
    for wish in wishes:
        for found in _resolve_list(clean_label(wish), names):
            index, name, unit = found
            picks.append(_in_unit(Pick(index, name, units[index]), unit, source))
    if repeated := [name for name, count in Counter(pick.name for pick in picks).items() if count > 1]:
        raise InputError(f"--channels gives {quoted(repeated)} more than once; name each channel once")
    return picks


def _resolve_list(wish: str, names: Sequence[str]) -> list[tuple[int, str, str | None]]:
    pieces, found = wish.split(","), []
    while pieces:
        # A name may hold commas itself, so the longest run of pieces that starts with one goes first.
        run = max([1] + [name.count(",") + 1 for name in names if ",".join(pieces).lstrip().startswith(name)])
        item, pieces = ",".join(pieces[:run]).strip(), pieces[run:]
        found += _resolve(item, names)
    return found


def _resolve(item: str, names: Sequence[str]) -> list[tuple[int, str, str | None]]:
    unit = None
    if item not in names and (with_unit := _WITH_UNIT.fullmatch(item)):
        item, unit = with_unit[1], with_unit[2].strip()
    if item in names:
        return [(names.index(item), item, unit)]
    for sign in re.finditer("=", item):
        old, new = item[: sign.start()].strip(), item[sign.end() :].strip()
        if old in names and new:
            return [(names.index(old), new, unit)]
    pattern = re.compile(".*".join(map(re.escape, re.split(r"\*+", item))))
    matches = [(index, name, unit) for index, name in enumerate(names) if pattern.fullmatch(name)]
    return matches or [
        (channel_index(names, item.rpartition("=")[0] if item[-1:] != "=" and "=" in item else item), "", None)
    ]


def _in_unit(pick: Pick, unit: str | None, source: str) -> Pick:
    if unit is None:
        return pick
    factor = 1.0
    if pick.unit:
        try:
            factor = conversion_factor(pick.unit, unit)
        except InputError:
            warn(
                f"{source}: channel '{pick.name}' is relabelled from '{pick.unit}' to '{unit}'; "
                "its values are unchanged"
            )
    return Pick(pick.index, pick.name, unit, factor)
