"""What a module says about its file format. `registry.py` lists them all."""

import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from rigdrive.errors import InputError, RigdriveError, RigdriveWarning, warn
from rigdrive.formats.options import ReadOptions, WriteOptions
from rigdrive.formats.raw import RawChannel
from rigdrive.signals.history import Provenance, TimeHistory
from rigdrive.signals.stream import Stream

HEAD_BYTES = 4096


@dataclass(frozen=True)
class Head:
    """A file's first bytes, and the same as text with plain line ends."""

    content: bytes
    text: str


@dataclass(frozen=True)
class Format:
    """One file format.

    Attributes
    ----------
    name : str
    recognises : callable
        Whether a file's `Head` is of this format. That counts before any extension.
    read : callable
        The file's channels as it holds them or, if it can be read in pieces, a stream.
    extensions : tuple of str
        These mean this format if no format recognises the content.
    write : callable, optional
        It returns what the user is to be warned of.
    written_as : tuple of str
        The extensions that select `write`.
    provenance : callable, optional
        What a file of raw channels says of its origin.
    has_one_channel : bool
        Whether a recording is usually a folder of such files.
    """

    name: str
    recognises: Callable[[Head], bool]
    read: Callable[[Path, ReadOptions], Sequence[RawChannel] | Stream]
    extensions: tuple[str, ...] = ()
    write: Callable[[TimeHistory, Path, WriteOptions], Sequence[str] | None] | None = None
    written_as: tuple[str, ...] = ()
    provenance: Callable[[Path], Provenance] | None = None
    has_one_channel: bool = False


def starts_with(*signatures: bytes) -> Callable[[Head], bool]:
    return lambda head: head.content.startswith(signatures)


@contextmanager
def foreign_parser(kind: str, source: object, harmless: str | None = None) -> Iterator[None]:
    """Other people's parsers raise anything at all on a damaged file, and their warnings are for the user too.

    Warnings that match the pattern `harmless` say nothing of the values.
    """
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            if harmless:
                warnings.filterwarnings("ignore", harmless)
            yield
    except (RigdriveError, MemoryError, PermissionError):
        raise
    except Exception as error:
        raise InputError(f"it is no whole {kind} file ({error}); copy or export it again") from error
    for item in caught:
        if item.category is RigdriveWarning:
            warn(str(item.message))
        elif issubclass(item.category, UserWarning | RuntimeWarning):
            relay(kind, source, str(item.message))


def relay(kind: str, source: object, remark: str) -> None:
    warn(f"{source}: the {kind} library remarks: {' '.join(remark.split())[:300]}")


@contextmanager
def logged_by(library: str) -> Iterator[list[logging.LogRecord]]:
    """Collect the warnings that a library logs, in place of its own printing."""
    records: list[logging.LogRecord] = []
    known = logging.root.manager.loggerDict
    loggers = [logging.getLogger(name) for name in list(known) if name.partition(".")[0] == library]
    levels = [logger.level for logger in loggers]

    def collect(record: logging.LogRecord) -> bool:
        records.append(record)
        return False

    for logger in loggers:
        logger.setLevel(logging.WARNING)
        logger.addFilter(collect)
    try:
        yield records
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.removeFilter(collect)
            logger.setLevel(level)
