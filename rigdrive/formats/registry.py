"""All formats, and which of them a file has. A new format is a module with a `Format`, and a line here."""

from pathlib import Path

from rigdrive.errors import InputError
from rigdrive.formats import (
    adams,
    any_hdf5,
    catman,
    dac,
    dewesoft,
    imc,
    lvm,
    mat,
    mdf,
    mts793,
    numpy_files,
    peer,
    rpc3,
    tdms,
    text,
    uff,
    unread,
    vbox,
    xlsx,
)
from rigdrive.formats.decoding import decode_head
from rigdrive.formats.format import HEAD_BYTES, Format, Head
from rigdrive.storage import PathLike, require_file

FORMATS = (
    rpc3.FORMAT,
    any_hdf5.FORMAT,
    mat.FORMAT,
    numpy_files.NPY,
    numpy_files.NPZ,
    mdf.FORMAT,
    tdms.FORMAT,
    uff.FORMAT,
    xlsx.FORMAT,
    dewesoft.FORMAT,
    imc.FORMAT,
    catman.FORMAT,
    dac.FORMAT,
    mts793.FORMAT,
    lvm.FORMAT,
    vbox.FORMAT,
    peer.FORMAT,
    adams.FORMAT,
    text.FORMAT,
)
WRITERS = {extension: kind for kind in FORMATS for extension in kind.written_as}
_BY_EXTENSION = {extension: kind for kind in FORMATS for extension in kind.extensions}


def _head(path: Path) -> Head:
    with path.open("rb") as file:
        content = file.read(HEAD_BYTES)
    return Head(content, decode_head(content))


def _recognised(path: Path, head: Head) -> Format | None:
    return next((kind for kind in FORMATS if kind.recognises(head)), _BY_EXTENSION.get(path.suffix.lower()))


def members(path: PathLike) -> list[Path]:
    """The files of one recording: the file itself, those that a * matches, or a folder's files of one channel each."""
    path = Path(path)
    if "*" in path.name and not path.exists():
        if found := sorted(file for file in path.parent.glob(path.name.replace("[", "[[]")) if file.is_file()):
            return [require_file(file) for file in found]
        raise InputError(f"{path}: no file has such a name; check the pattern and the folder")
    if path.is_dir():
        kinds = {file: _recognised(file, _head(file)) for file in sorted(path.iterdir()) if file.is_file()}
        if found := [require_file(file) for file, kind in kinds.items() if kind and kind.has_one_channel]:
            return found
    return [require_file(path)]


def format_of(path: PathLike) -> Format:
    """By the content, then by the extension. Whatever else may be text is taken for that."""
    file = members(path)[0]
    head = _head(file)
    if (kind := _recognised(file, head)) is None:
        unread.refuse_if_known(file, head)
    return kind or text.FORMAT
