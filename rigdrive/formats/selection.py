"""Giving a file's channels usable names, and picking from them as `--channels` asks."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from rigdrive.errors import InputError, concerning, quoted, warn
from rigdrive.signals.history import channel_index
from rigdrive.signals.units import conversion_factor, is_blank, is_convertible, is_spelled_unit

_WITH_UNIT = re.compile(r"(.*?)\s*\[([^\[\]]*)\]")
# Labels that a recorder leaves on a channel that has been scaled since. They say nothing of a load's size.
_RAW_LABELS = re.compile(r"m?v|volts?|m?a|counts?|digits?|bits?|raw|eu|units?", re.IGNORECASE)


@dataclass(frozen=True)
class Pick:
    """Channel `index` of the file, times `factor`, goes by `name` and `unit`."""

    index: int
    name: str
    unit: str
    factor: float = 1.0


@dataclass(frozen=True)
class _Wished:
    index: int
    name: str
    unit: str | None
    by_pattern: bool = False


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
    """Each wish is NAME, OLD=NEW or a pattern with `*`, perhaps followed by [UNIT] or [=UNIT].

    Commas separate wishes. A pattern passes over the channels that other wishes give under their own name.
    """
    units = ["" if is_blank(unit) else clean_label(unit) for unit in units]
    if not wishes:
        return [Pick(index, name, unit) for index, (name, unit) in enumerate(zip(names, units, strict=True))]
    found = [item for wish in wishes for item in _resolve_list(clean_label(wish), names)]
    named = {(item.index, item.name) for item in found if not item.by_pattern}
    picks = [
        _in_unit(Pick(item.index, item.name, units[item.index]), names[item.index], item.unit, source)
        for item in found
        if not (item.by_pattern and (item.index, item.name) in named)
    ]
    if repeated := [name for name, count in Counter(pick.name for pick in picks).items() if count > 1]:
        raise InputError(f"--channels gives {quoted(repeated)} more than once; name each channel once")
    return picks


def _resolve_list(wish: str, names: Sequence[str]) -> list[_Wished]:
    pieces, found = wish.split(","), []
    while pieces:
        # A name may hold commas itself, so the longest run of pieces that starts with one goes first.
        run = max([1] + [name.count(",") + 1 for name in names if ",".join(pieces).lstrip().startswith(name)])
        item, pieces = ",".join(pieces[:run]).strip(), pieces[run:]
        found += _resolve(item, names)
    return found


def _resolve(item: str, names: Sequence[str]) -> list[_Wished]:
    unit = None
    if item not in names and (with_unit := _WITH_UNIT.fullmatch(item)):
        item, unit = with_unit[1], with_unit[2].strip()
    if item in names:
        return [_Wished(names.index(item), item, unit)]
    for sign in re.finditer("=", item):
        old, new = item[: sign.start()].strip(), item[sign.end() :].strip()
        if old in names and new:
            return [_Wished(names.index(old), new, unit)]
    pattern = re.compile(".*".join(map(re.escape, re.split(r"\*+", item))))
    if matches := [_Wished(index, name, unit, True) for index, name in enumerate(names) if pattern.fullmatch(name)]:
        return matches
    old = item.rpartition("=")[0] if item[-1:] != "=" and "=" in item else item
    return [_Wished(channel_index(names, old), "", None)]


def _in_unit(pick: Pick, own_name: str, unit: str | None, source: str) -> Pick:
    """[UNIT] converts. [=UNIT] says that the values are in that unit, whatever their label."""
    if unit is None:
        return pick
    hint = re.split(r"[_ ]", own_name)[1:][-1:]
    is_hinted = not pick.unit and hint and is_spelled_unit(hint[0]) and is_convertible(hint[0], unit)
    if is_hinted and conversion_factor(hint[0], unit) != 1:
        raise InputError(
            f"channel '{own_name}' has no unit, but its name suggests '{hint[0]}'; say which unit its values are in "
            f'with --channels "{own_name} [=UNIT]"'
        )
    if unit.startswith("=") or not pick.unit:
        return Pick(pick.index, pick.name, unit.removeprefix("=").strip())
    if not is_convertible(pick.unit, unit) and (_RAW_LABELS.fullmatch(pick.unit) or is_blank(unit)):
        warn(f"{source}: channel '{pick.name}' is relabelled from '{pick.unit}' to '{unit}'; its values are unchanged")
        return Pick(pick.index, pick.name, unit)
    with concerning(f"channel '{pick.name}'"):
        return Pick(pick.index, pick.name, unit, conversion_factor(pick.unit, unit))
