"""What each kind of result puts on a report."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from rigdrive.editing.acceleration import Edit
from rigdrive.editing.comparison import Comparison
from rigdrive.identification.advice import assess
from rigdrive.identification.frf import FRF
from rigdrive.iteration.levels import lost_means
from rigdrive.iteration.loop import Iteration
from rigdrive.iteration.status import is_faithful, play_from_json
from rigdrive.planning.hot_spots import HotSpots
from rigdrive.planning.mileage import Mileage
from rigdrive.reports import life_figures, rig_figures, signal_figures
from rigdrive.reports.drawing import PANELS_PER_FIGURE, pages
from rigdrive.reports.life_sections import hot_spot_section, spectrum_section
from rigdrive.reports.page import Picture, Section, write_page
from rigdrive.rigs.limits import LOAD, peaks_table
from rigdrive.signals.history import joint_provenance, sealed
from rigdrive.spectra.result import Spectrum
from rigdrive.storage import PathLike
from rigdrive.tables import Table, number_text

Result = Edit | Comparison | FRF | Iteration | Spectrum | Mileage | HotSpots
Blocks = list[Table | Picture | str]
_SMALL_PANELS = 12


def _paged(
    caption: str, draw: Callable[[Sequence[int]], Any], channels: int, size: int = PANELS_PER_FIGURE
) -> list[Picture]:
    parts = pages(channels, size)
    return [
        Picture(caption + f" ({n} of {len(parts)})" * (len(parts) > 1), partial(draw, rows))
        for n, rows in enumerate(parts, 1)
    ]


def _comparison_blocks(
    comparison: Comparison, names: tuple[str, str], promise: float | None, with_spectra: bool = True
) -> Blocks:
    both, count = list(zip(names, (comparison.reference, comparison.other), strict=True)), len(comparison.channels)
    blocks: Blocks = (
        [Picture("Damage by direction", partial(signal_figures.directions_figure, comparison.directions, promise))]
        if comparison.directions
        else []
    )
    blocks += (
        _paged("Power spectral density", partial(signal_figures.psd_figure, both), count, _SMALL_PANELS) * with_spectra
    )
    return blocks + _paged(
        "Cumulative exceedance, residue repeat",
        partial(signal_figures.exceedance_figure, [(name, [(h, 1.0)]) for name, h in both]),
        count,
        _SMALL_PANELS,
    )


def _comparison_keys(comparison: Comparison) -> list[tuple[str, str]]:
    keys = [("Length", f"{comparison.length_ratio:.1%}")]
    if found := comparison.directions:
        keys += [
            ("Damage, worst direction found", f"{found.lowest.damage_ratio:.2%}"),
            ("Damage, highest direction found", f"{found.highest.damage_ratio:.2%}"),
        ]
    return [*keys, ("Largest octave change", f"{max(row['octave_shape_db'] for row in comparison.channels):.2f} dB")]


def _editing(edit: Edit) -> Section:
    count, blocks = len(edit.original.names), Blocks(edit.tables())
    if edit.cuts:
        blocks += _paged(
            "The original; pale stretches are cut", partial(signal_figures.cuts_figure, edit.original, edit.cuts), count
        )
    blocks += _paged("The result", partial(signal_figures.time_figure, [("", edit.history)]), count)
    blocks += _comparison_blocks(edit.comparison, ("Original", "Edited"), edit.retain, edit.cuts is not None)
    return Section(
        "Editing",
        edit.verdict(),
        True if edit.retain else None,
        _comparison_keys(edit.comparison),
        blocks,
        {},
        edit.history.provenance,
        edit.to_dict(),
    )


def _comparison(comparison: Comparison) -> Section:
    both = [("Reference", comparison.reference), ("Other", comparison.other)]
    blocks: Blocks = [
        *comparison.tables(),
        *_paged("Time histories", partial(signal_figures.time_figure, both), len(comparison.channels)),
    ]
    blocks += _comparison_blocks(comparison, ("Reference", "Other"), None)
    inputs = joint_provenance(comparison.reference.provenance, comparison.other.provenance)
    return Section(
        "Comparison",
        comparison.verdict(),
        None,
        _comparison_keys(comparison),
        blocks,
        {"slopes": comparison.slopes},
        inputs,
        comparison.to_dict(),
    )


def _identification(frf: FRF) -> Section:
    judged, errors = assess(frf), frf.settings.get("prediction_error")
    band = judged.usable_band
    keys = [
        ("Usable band", f"{band[0]:.3g} to {band[1]:.3g} Hz" if band else "none"),
        ("Highest condition number", number_text(judged.highest_condition, ".3g")),
    ]
    keys += [("Worst error on unseen data", f"{max(errors.values()):.1%}")] if errors else []
    blocks: Blocks = [
        *judged.advice[1:],
        *judged.tables(),
        Picture("The FRF matrix: magnitudes", partial(rig_figures.frf_matrix_figure, frf)),
    ]
    blocks += _paged(
        "Each response to its main drive, and its multiple coherence",
        partial(rig_figures.frf_detail_figure, frf),
        len(frf.response_names),
    )
    blocks.append(Picture("Condition number of the scaled matrix", partial(rig_figures.condition_figure, frf)))
    return Section(
        "Identification",
        judged.advice[0],
        len(judged.advice) == 1 or None,
        keys,
        blocks,
        {},
        frf.provenance,
        judged.to_dict(),
    )


def _iteration(iteration: Iteration) -> Section:
    status, plant = iteration.status(), iteration.plant
    best, keys, blocks = status.best, [("Plays", str(len(status.plays)))], Blocks()
    inputs = [
        iteration.inputs,
        tuple({"file": play["recording"], "sha256": play["recording_sha256"]} for play in status.plays if play is best),
    ]
    if status.plays:
        blocks += [
            status.history_table(),
            Picture("Error and damage by play", partial(rig_figures.convergence_figure, status)),
        ]
    if best:
        play = play_from_json(best)
        keys += [
            ("Worst RMS error", f"{best['worst_rms_error']:.2%}"),
            ("Damage ratios", "{:.1%} to {:.1%}".format(*play.damage_range)),
        ]
        recorded = iteration.response(absolute=True)
        target, response = (
            replace(recorded, data=sealed(d[:, plant.span])) for d in (plant.target + plant.offsets, recorded.data)
        )
        peaks = [*(peak for peak in play.peaks if peak.quantity != LOAD), *play.loads]
        blocks += [
            *status.play_tables(best),
            *_paged(
                f"Target and response of drive {best['number']}, as absolute loads",
                partial(rig_figures.replication_figure, target, response),
                len(target.names),
            ),
        ]
        blocks += _paged(
            "Power spectral density; dotted lines mark the control band",
            partial(signal_figures.psd_figure, [("Target", target), ("Response", response)], band=plant.band),
            len(target.names),
            _SMALL_PANELS,
        )
        blocks += [
            Picture(f"Drive {best['number']} against the limits", partial(rig_figures.limits_figure, peaks)),
            peaks_table(peaks, "Drive peaks and measured loads"),
        ]
        inputs.append(({"file": best["file"], "sha256": best["drive_sha256"]},))
    else:
        blocks += status.next_tables()
    kind = plant.profile.connection.kind
    verdict = status.verdict() + f" The rig '{plant.profile.name}' is simulated." * (kind in ("simulator", "fmu"))
    settings = {"rig": plant.profile.name, "connection": kind, "band": plant.band, **asdict(status.options)}
    passed = None if status.options.tolerance == 0 else False
    if best and status.converged:
        passed = is_faithful(play) and not lost_means(play.levels)
    return Section(
        "Iteration",
        verdict,
        passed,
        keys,
        blocks,
        settings,
        joint_provenance(*inputs),
        status.to_dict(),
    )


def _mileage(mileage: Mileage) -> Section:
    data, goal = mileage.to_dict(), mileage.goal()
    governing = next(row for row in mileage.channels if row["name"] == data["governing"])
    keys = [
        (f"Per loop on {governing['name']}", f"{number_text(governing['km_per_loop'])} km"),
        ("Weighted mean", f"{number_text(mileage.weighted_km_per_loop)} km"),
    ]
    keys += (
        [("Worst direction found", f"{number_text(data['worst_direction']['km_per_loop'])} km")]
        if mileage.directions
        else []
    )
    keys += (
        [("Loops", f"{goal['loops']:,}"), ("Rig time", f"{goal['rig_hours']:,.1f} h")] if goal and goal["loops"] else []
    )
    blocks: Blocks = [
        *mileage.tables(),
        Picture("Mileage by channel and slope", partial(life_figures.mileage_figure, mileage)),
    ]
    if data["without_field_damage"]:
        blocks.insert(1, f"No damage in the field, and so no mileage: {', '.join(data['without_field_damage'])}.")
    if mileage.directions:
        blocks.append(
            Picture(
                "Rig damage against field damage, by direction",
                partial(signal_figures.directions_figure, mileage.directions),
            )
        )
    blocks += _paged(
        "Cumulative exceedance of one loop, residue repeat",
        partial(signal_figures.exceedance_figure, list(mileage.records.items())),
        len(mileage.channels),
        _SMALL_PANELS,
    )
    return Section(
        "Mileage",
        mileage.verdict(),
        False if mileage.notes or (goal and not goal["loops"]) else None,
        keys,
        blocks,
        mileage.settings,
        mileage.provenance,
        data,
    )


_BUILDERS: dict[type, Callable[[Any], Section]] = {
    Edit: _editing,
    Comparison: _comparison,
    FRF: _identification,
    Iteration: _iteration,
    Spectrum: spectrum_section,
    HotSpots: hot_spot_section,
    Mileage: _mileage,
}


def section_of(result: Result) -> Section:
    return _BUILDERS[type(result)](result)


def write_report(
    results: Result | Sequence[Result], path: PathLike, *, title: str | None = None, force: bool = False
) -> None:
    """Write one offline HTML page for edits, comparisons, FRFs, iterations, spectra, mileages and hot spots."""
    sections = [section_of(result) for result in (results if isinstance(results, Sequence) else [results])]
    write_page(
        title or (f"{sections[0].title} report" if len(sections) == 1 else "rigdrive report"),
        sections,
        path,
        force=force,
    )
