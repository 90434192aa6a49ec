"""Which views a place has, and the one that a query names."""

from collections.abc import Callable
from dataclasses import dataclass

from rigdrive.console.charts import Chart, Outline, Query, View
from rigdrive.console.job_place import JobPlace
from rigdrive.console.places import Place, RecordPlace
from rigdrive.console.play_views import ExceedanceView, ProgressView, RefusalView, ResponseView, SpectraView
from rigdrive.console.record_views import CutsView, RecordCurvesView, RecordView
from rigdrive.console.rig_views import DriveView, FrfView
from rigdrive.console.situation import signals_of
from rigdrive.console.work import Outcome
from rigdrive.errors import InputError
from rigdrive.iteration.folder import Folder
from rigdrive.jobs.standing import JobStanding


@dataclass(frozen=True)
class EventsView:
    standing: JobStanding

    def outline(self) -> Outline:
        note = (
            "Error and damage are those of each event's best play against its edited target. Its kilometres are "
            "against the field record, on the channel that gets the least of its damage."
        )
        return Outline(note=note, tables=[self.standing.table(), *self.standing.mileage_tables()])

    def charts(self, row: int) -> list[Chart]:
        return []


def views_of(place: Place, query: Query, outcome: Outcome | None) -> dict[str, Callable[[], View]]:
    """By their names on the page, in its order."""
    if isinstance(place, RecordPlace):
        return {"Record": lambda: RecordView(place, query), "Spectra": lambda: RecordCurvesView(place.history)}
    views: dict[str, Callable[[], View]] = {}
    situation = place.situation()
    event = situation.event(query.event)
    if isinstance(place, JobPlace):
        views["Events"] = lambda: EventsView(place.standing())
    if Folder(event.iteration).exists:
        signals = signals_of(event.iteration)
        is_refused_here = event.key == situation.current and signals.state.unanswered is not None
        if outcome and (refused := outcome.refused) and is_refused_here and outcome.revision == place.revision():
            views["Refusal"] = lambda: RefusalView(signals, query, refused, place.reading, outcome.result.text)
        views["Response"] = lambda: ResponseView(signals, query)
        views["Spectra"] = lambda: SpectraView(signals, query)
        views["Exceedance"] = lambda: ExceedanceView(signals, query)
        views["Plays"] = lambda: ProgressView(signals, query)
        views["Drive"] = lambda: DriveView(signals, query)
        views["FRF"] = lambda: FrfView(signals, query)
    if (folder := event.folder) and (folder / "cuts.json").exists() and (folder / "field.h5").exists():
        views["Cuts"] = lambda: CutsView(folder, query)
    return views


def view_for(place: Place, query: Query, outcome: Outcome | None) -> View:
    views = views_of(place, query, outcome)
    if query.view not in views:
        raise InputError(f"there is no view '{query.view}' now; choose another")
    return views[query.view]()
