"""One self-contained HTML page from sections, with its tables as CSV and JSON inside."""

import base64
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rigdrive import progress
from rigdrive.errors import InputError
from rigdrive.signals.history import Provenance, joint_provenance
from rigdrive.storage import PathLike, require_writable, to_json, write_text
from rigdrive.tables import Table
from rigdrive.version import __version__


@dataclass(frozen=True)
class Picture:
    """A caption, and the function that draws its figure."""

    caption: str
    draw: Callable[[], Any]


@dataclass(frozen=True)
class Section:
    """`passed` is None where there is nothing to pass. `key_figures` are (label, text); `data` is the JSON output."""

    title: str
    verdict: str
    passed: bool | None
    key_figures: Sequence[tuple[str, str]]
    blocks: Sequence[Table | Picture | str]
    settings: dict[str, Any]
    provenance: Provenance
    data: dict[str, Any]


def require_report_output(path: PathLike | None, *, force: bool) -> None:
    if path is not None and Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report is an HTML page; end its name with .html")
    require_writable(path, force=force)


def _link(content: bytes, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _setting_text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(
            f"{key} = {_setting_text(item)}" for key, item in value.items() if item not in (None, [], {}, (), "")
        )
    if isinstance(value, list | tuple):
        shown = ", ".join(
            f"({_setting_text(item)})" if isinstance(item, dict) else _setting_text(item) for item in value[:30]
        )
        return f"[{shown}{', ...' * (len(value) > 30)}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def write_page(
    title: str, sections: Sequence[Section], path: PathLike, *, notes: Sequence[str] = (), force: bool = False
) -> None:
    import jinja2

    from rigdrive.reports.drawing import rendered, styled

    require_report_output(path, force=force)
    pictures = [block for section in sections for block in section.blocks if isinstance(block, Picture)]
    with styled(), progress.task("Drawing the report", len(pictures)) as advance:
        images = {}
        for picture in pictures:
            images[picture] = _link(rendered(picture.draw(), "svg"), "image/svg+xml")
            advance(1)
    steps = joint_provenance(*(section.provenance for section in sections))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("rigdrive.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {
        "csv_link": lambda table: _link(table.to_csv().encode(), "text/csv"),
        "json_link": lambda data: _link(to_json(data, indent=None).encode(), "application/json"),
        "setting": _setting_text,
    }
    environment.tests |= {
        "table": lambda block: isinstance(block, Table),
        "picture": lambda block: isinstance(block, Picture),
    }
    page = environment.get_template("report.html").render(
        title=title,
        sections=sections,
        notes=notes,
        images=images,
        version=__version__,
        date=time.strftime("%Y-%m-%d %H:%M"),
        files=list(dict.fromkeys((str(entry["file"]), str(entry.get("sha256"))) for entry in steps if "file" in entry)),
        steps=[
            (entry.get("operation"), {k: v for k, v in entry.items() if k not in ("operation", "sha256", "rigdrive")})
            for entry in steps
            if set(entry) - {"operation", "file", "sha256", "rigdrive"}
        ],
    )
    write_text(path, page, force=force)
