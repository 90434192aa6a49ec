"""`rigdrive plot`: one view of some files, to a file or in a window."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from rigdrive.errors import InputError, require_choice
from rigdrive.identification.frf import FRF
from rigdrive.reports import rig_figures, signal_figures
from rigdrive.reports.drawing import decimated, rendered, styled
from rigdrive.signals.history import TimeHistory
from rigdrive.storage import PathLike, write_bytes

_VIEWS = {
    "time": "time histories",
    "psd": "time histories",
    "rainflow": "one time history",
    "frf": "one FRF",
    "frf-matrix": "one FRF",
}
_PICTURE_KINDS = ("png", "svg", "pdf")
_MOST_CHANNELS = 48


def plot(items: Sequence[TimeHistory | FRF], view: str | None, path: PathLike | None, *, force: bool = False) -> None:
    """Later histories are laid over the first one's channels. Without a `path`, a window opens."""
    first = items[0]
    view = view or ("frf" if isinstance(first, FRF) else "time")
    require_choice("the view", view, _VIEWS)
    kind = Path(path).suffix.lower().lstrip(".") if path else "png"
    require_choice(f"{path}: the picture format", kind, _PICTURE_KINDS)
    if any(isinstance(item, FRF) != view.startswith("frf") for item in items) or (
        len(items) > 1 and view not in ("time", "psd")
    ):
        raise InputError(f"the view '{view}' takes {_VIEWS[view]}; check the files and --view")
    histories = [
        (Path(item.source).name, item.matched(first.names, first.units))
        for item in items
        if isinstance(item, TimeHistory) and isinstance(first, TimeHistory)
    ]
    rows = range(len(first.response_names if isinstance(first, FRF) else first.names))
    if len(rows) > _MOST_CHANNELS and histories:
        raise InputError(
            f"{first.source}: {len(rows)} channels are too many for one picture; "
            f"pick up to {_MOST_CHANNELS} with --channels"
        )
    with styled():
        if isinstance(first, FRF):
            figure = (
                rig_figures.frf_detail_figure(first, rows) if view == "frf" else rig_figures.frf_matrix_figure(first)
            )
        elif view == "rainflow":
            figure = signal_figures.rainflow_figure(first, rows)
        else:
            figure = (
                signal_figures.time_figure(histories, rows)
                if view == "time"
                else signal_figures.psd_figure(histories, rows)
            )
        if path:
            write_bytes(path, rendered(figure, kind), force=force)
            return
        if view == "time":
            follow_zoom(figure, [history for _, history in histories])
        _show(figure)


def follow_zoom(figure: Figure, histories: Sequence[TimeHistory]) -> None:
    """Decimate anew for the visible stretch, so that zooming in reaches every sample."""

    def redraw(changed: Any) -> None:
        start, end = changed.get_xlim()
        for row, axis in enumerate(figure.axes):
            for line, history in zip(axis.lines, histories, strict=True):
                first = min(max(int(start * history.sample_rate) - 1, 0), history.samples - 1)
                places, values = decimated(
                    history.data[row, first : max(int(end * history.sample_rate) + 2, first + 1)]
                )
                line.set_data((first + places) / history.sample_rate, values)

    for axis in figure.axes:
        axis.callbacks.connect("xlim_changed", redraw)


def _show(figure: Figure) -> None:
    from matplotlib import pyplot

    manager = pyplot.figure(figsize=(11, min(figure.get_figheight() + 1, 8))).canvas.manager
    if manager is None or manager.canvas.required_interactive_framework is None:
        pyplot.close("all")
        raise InputError("no window can be opened here; write the picture with -o FILE.png")
    figure.set_size_inches(*manager.canvas.figure.get_size_inches())
    pyplot.close("all")
    window = type(manager.canvas).new_manager(figure, 1)
    window.set_window_title("rigdrive")
    window.show()
    window.start_main_loop()
