"""From the playlist of a whole test to one round of it, which the controller repeats."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from itertools import groupby, pairwise
from pathlib import Path

from rigdrive.drives.sequence import DriveSequence, Total, sequence_drives
from rigdrive.errors import InputError, concerning, require_between, warn
from rigdrive.formats.decoding import decode_text
from rigdrive.formats.files import read
from rigdrive.rigs.profile import Profile
from rigdrive.storage import PathLike, require_file
from rigdrive.tables import original_text

# Like rounds cannot meet every total. They may play a drive this much more often, and never less often.
_MOST_EXCESS = 0.02
_SEPARATORS = ",;\t"
_HEAD_BYTES = 1024


@dataclass(frozen=True)
class Entry:
    """A row of a playlist. `file` starts at the playlist's folder."""

    block: str
    name: str
    file: str
    repeats: int


def _rows(text: str) -> list[list[str]]:
    """A spreadsheet may have saved it with another separator, or with a `sep=` line."""
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    heading = next((line for line in lines if line.strip() and not line.lower().startswith("sep=")), "")
    separator = max(_SEPARATORS, key=heading.count)
    body = io.StringIO("\n".join(lines[lines.index(heading) :] if heading else ()))
    rows = ([cell.strip() for cell in row] for row in csv.reader(body, delimiter=separator, skipinitialspace=True))
    return [row for row in rows if any(row)]


def is_playlist(path: Path) -> bool:
    """Whether a file starts with the headings Drive and Repeats."""
    with require_file(path).open("rb") as file:
        first_lines = b" ".join(file.read(_HEAD_BYTES).replace(b"\0", b"").lower().split(b"\n")[:3])
    return b"drive" in first_lines and b"repeats" in first_lines and not first_lines.startswith(b"format")


def read_playlist(path: Path) -> list[Entry]:
    """The rows that have any repeats. Without a File column, the Drive column names the files."""
    with concerning(path):
        try:
            headings, *rows = _rows(decode_text(require_file(path).read_bytes(), str(path))) or [[]]
        except csv.Error as error:
            raise InputError(f"it is no CSV table ({error}); write it with `rigdrive schedule -o`") from error
        headings = [heading.lower() for heading in headings]
        if not {"drive", "repeats"} <= set(headings):
            raise InputError("a playlist needs the columns Drive and Repeats; write one with `rigdrive schedule -o`")
        entries = []
        for number, row in enumerate(rows, 2):
            if any(row[len(headings) :]):
                raise InputError(f"row {number} has more cells than there are headings; save it as CSV again")
            cells = dict(zip(headings, map(original_text, [*row, *[""] * len(headings)]), strict=False))
            # 1.000 may be a thousand.
            if not (whole := re.fullmatch(r"([0-9]+)([.,]00?)?", cells["repeats"])):
                raise InputError(
                    f"row {number}: Repeats is '{cells['repeats']}'; write a whole number, in digits alone"
                )
            name, file = cells["drive"], cells.get("file", cells["drive"]).replace("\\", "/")
            if int(whole[1]) and not file:
                raise InputError(f"row {number}: the drive '{name}' has no file; name it in the column File")
            entries.append(Entry(cells.get("block", ""), name or file, file, int(whole[1])))
        if not any(entry.repeats for entry in entries):
            raise InputError("it lists no play; give a drive some repeats")
    return [entry for entry in entries if entry.repeats]


def _totals(entries: Sequence[Entry]) -> Counter[str]:
    totals = Counter[str]()
    for entry in entries:
        totals[entry.file] += entry.repeats
    return totals


def _even_order(blocks: Sequence[Sequence[Entry]], totals: Counter[str]) -> list[str] | None:
    """The order of the files, if all blocks keep to one and are as like as whole numbers allow, as a schedule's."""
    sorter = TopologicalSorter[str](dict.fromkeys(totals, ()))
    for block in blocks:
        counts = _totals(block)
        if any(abs(counts[file] - total / len(blocks)) >= 1 for file, total in totals.items()):
            return None
        for earlier, later in pairwise(block):
            sorter.add(later.file, earlier.file)
    try:
        return list(sorter.static_order()) if max(totals.values()) >= len(blocks) else None
    except CycleError:
        return None


def one_round(entries: Sequence[Entry], rounds: int | None) -> tuple[list[Entry], int]:
    """The round, and how often to play it. By default that is as often as the playlist has blocks, or the next fewer
    at which no drive is played over 2 % more often than listed. Blocks in an order of their own are written out.
    """
    blocks = [list(block) for _, block in groupby(entries, lambda entry: entry.block)]
    totals, shapes = _totals(entries), {tuple((entry.file, entry.repeats) for entry in block) for block in blocks}
    order = _even_order(blocks, totals)
    if len(totals) > 1 and len(shapes) == 1 and rounds in (None, len(blocks)):
        return blocks[0], len(blocks)
    if len(totals) > 1 and (rounds == 1 or (rounds is None and order is None)):
        return list(entries), 1

    def keeps_totals(count: int) -> bool:
        return all(-(-total // count) * count <= (1 + _MOST_EXCESS) * total for total in totals.values())

    # One drive has no order to keep, so its file need hold it only once.
    most = len(blocks) if len(totals) > 1 else max(totals.values())
    count = rounds or next(filter(keeps_totals, range(most, 0, -1)))
    if len(totals) > 1 and (count != len(blocks) or order is None):
        warn(
            f"the playlist's {len(blocks):,} block(s) become {count:,} like round(s), which changes the cycles between "
            f"the drives; if those matter, recount with `rigdrive schedule --blocks {count}`"
        )
    by_file = {entry.file: entry for entry in entries}
    return [replace(by_file[file], repeats=-(-totals[file] // count)) for file in order or totals], count


def sequence_of(
    entries: Sequence[Entry], locate: Callable[[Entry], Path], profile: Profile, rounds: int | None, pause: float
) -> DriveSequence:
    """`locate` finds an entry's file."""
    require_between("--rounds", rounds, 1)
    chosen, count = one_round(entries, rounds)
    firsts = {entry.file: entry for entry in chosen}
    drives = {file: read(locate(entry)) for file, entry in firsts.items()}
    parts = [(drives[entry.file], entry.repeats) for entry in chosen]
    sequence = sequence_drives(parts, profile, pause=pause, names=[entry.name for entry in chosen])
    listed, played = _totals(entries), _totals(chosen)
    totals = tuple(Total(entry.name, listed[file], count * played[file]) for file, entry in firsts.items())
    for total in totals:
        if total.played > (1 + _MOST_EXCESS) * total.listed:
            warn(f"in {count:,} rounds, '{total.name}' is played {total.played:,} times, and not {total.listed:,}")
    return replace(sequence, rounds=count, _totals=totals)


def sequence_playlist(
    path: PathLike, profile: Profile, *, rounds: int | None = None, pause: float = 0.0
) -> DriveSequence:
    """Make one round of a playlist a drive, and find how often to play it.

    No drive is played less often than the playlist says. See `sequence_drives` for the joins.

    Parameters
    ----------
    path : path
        A CSV file with the columns Drive and Repeats, and perhaps Block and File, as `rigdrive schedule` writes it.
        The drives' paths start at its folder.
    profile : Profile
        The rig.
    rounds : int, optional
        How often the result is to be played. By default that is the playlist's number of blocks, or the next lower
        number at which no drive is played over 2 % more often than listed.
    pause : float
        Seconds at rest after each drive's repeats.

    Returns
    -------
    DriveSequence
    """
    path = Path(path)

    def locate(entry: Entry) -> Path:
        if not (path.parent / entry.file).is_file():
            raise InputError(f"{path}: there is no drive {path.parent / entry.file}; correct its path in the playlist")
        return path.parent / entry.file

    return sequence_of(read_playlist(path), locate, profile, rounds, pause)
