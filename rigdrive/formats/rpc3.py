"""RPC III time histories."""

from pathlib import Path

from rigdrive.formats.format import Format, starts_with
from rigdrive.formats.options import WriteOptions
from rigdrive.formats.rpc3_read import open_rpc3
from rigdrive.formats.rpc3_write import write_rpc3
from rigdrive.signals.history import TimeHistory

EXTENSIONS = (".rsp", ".drv", ".rpc", ".rp3", ".tim")


def _write(history: TimeHistory, path: Path, options: WriteOptions) -> list[str]:
    return write_rpc3(history, path, options.floating_point, options.frame)


FORMAT = Format("RPC III", starts_with(b"FORMAT\0", b"FORMAT" + b" " * 26), open_rpc3, EXTENSIONS, _write, EXTENSIONS)
