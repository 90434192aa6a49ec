"""Results go to standard output; progress and warnings go to standard error."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rigdrive import progress
from rigdrive.errors import RigdriveWarning
from rigdrive.storage import to_json
from rigdrive.tables import Table

_QUIET_SECONDS, _LINE_SECONDS = 2.0, 5.0


def say(text: str) -> None:
    print(
        "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in text),
        file=sys.stderr,
        flush=True,
    )


def print_tables(tables: Sequence[Table], to_error: bool = False) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table as RichTable
    from rich.text import Text

    # A number that is cut to fit a window would be a wrong number, so tables take the width that they need.
    console = Console(stderr=to_error, width=10_000, highlight=False)
    for table in tables:
        shown = RichTable(
            box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True, padding=(0, 1, 0, 0)
        )
        for column, is_text in zip(table.columns, table.text_columns(), strict=True):
            heading = column.heading.replace(" [", "\n[") if len(table.columns) > 6 else column.heading
            shown.add_column(Text(heading), justify="left" if is_text else "right")
        for row in table.cells():
            shown.add_row(*map(Text, row))
        console.print(Text(table.title, style="bold"), shown, "", sep="\n")


def show(as_json: bool, data: dict[str, Any], tables: Sequence[Table], *lines: str) -> None:
    if as_json:
        print(to_json(data))
        return
    print_tables(tables)
    for line in filter(None, lines):
        print(line)


def show_result(result: Any, as_json: bool, *lines: str) -> None:
    show(
        as_json,
        result.to_dict(),
        [] if as_json else result.tables(),
        *([result.verdict()] if hasattr(result, "verdict") else []),
        *lines,
    )


def check_report(path: Path | None, force: bool) -> None:
    from rigdrive.reports.page import require_report_output

    require_report_output(path, force=force)


def save_report(result: Any, path: Path | None, force: bool) -> None:
    if path:
        from rigdrive.reports.sections import write_report

        write_report(result, path, force=force)
        say(f"Wrote {path}")


class _Display:
    """Bars on a terminal. In a log, a line now and then, once a task has proved long."""

    def __init__(self) -> None:
        self._bars: Any = None

    @contextmanager
    def __call__(self, title: str, total: float | None) -> Iterator[progress.Advance]:
        with (self._bar if sys.stderr.isatty() and sys.stdout.isatty() else self._lines)(title, total) as advance:
            yield advance

    @contextmanager
    def _bar(self, title: str, total: float | None) -> Iterator[progress.Advance]:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

        if self._bars is None:
            columns = (
                TextColumn("{task.description}", markup=False),
                BarColumn(),
                TaskProgressColumn(),
                TimeElapsedColumn(),
            )
            self._bars = Progress(*columns, console=Console(stderr=True), transient=True)
        task = self._bars.add_task(title, total=total)
        self._bars.start()
        try:
            yield lambda amount: self._bars.advance(task, amount)
        finally:
            self._bars.remove_task(task)
            if not self._bars.tasks:
                self._bars.stop()

    @contextmanager
    def _lines(self, title: str, total: float | None) -> Iterator[progress.Advance]:
        import time

        done, due = 0.0, time.monotonic() + _QUIET_SECONDS

        def advance(amount: float) -> None:
            nonlocal done, due
            done += amount
            if time.monotonic() > due:
                say(f"{title}: {done / total:.0%}" if total else f"{title}: round {done:.0f}")
                due = time.monotonic() + _LINE_SECONDS

        yield advance


@contextmanager
def reporting() -> Iterator[None]:
    """Show each of our warnings once, as one line."""
    shown: set[str] = set()

    def show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, RigdriveWarning) and str(message) not in shown:
            shown.add(str(message))
            say(f"warning: {message}")

    token = progress.display.set(_Display())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", RigdriveWarning)
            warnings.showwarning = show_warning
            yield
    finally:
        progress.display.reset(token)
