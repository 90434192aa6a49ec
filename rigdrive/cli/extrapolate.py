"""extrapolate."""

from pathlib import Path
from typing import Annotated

import typer

from rigdrive.cli.options import (
    Float,
    Force,
    GoalKm,
    Json,
    Output,
    Seed,
    Slope,
    argument,
    assignment,
    option,
    reads_files,
    span,
)
from rigdrive.cli.output import show_result
from rigdrive.errors import InputError, require_positive
from rigdrive.formats.options import ReadOptions

app = typer.Typer()


@app.command()
@reads_files
def extrapolate(
    file: Annotated[Path, argument("The record to lengthen.", "IN")],
    *,
    output: Output,
    factor: Annotated[float | None, option("How many times as long, rounded up to whole repeats.")] = None,
    km: Annotated[float | None, option("Instead, with --goal-km: the measured distance.")] = None,
    goal_km: GoalKm = None,
    threshold: Annotated[
        list[str] | None,
        option("The levels beyond which a channel gets new peaks. Repeatable.", metavar="NAME=LOW:HIGH"),
    ] = None,
    limit: Annotated[
        list[str] | None, option("What a channel can physically reach. Repeatable.", metavar="NAME=LOW:HIGH")
    ] = None,
    join: Annotated[float, option("The seconds between two repeats.", metavar="SECONDS")] = 0.5,
    slope: Slope = 5.0,
    seed: Seed = 0,
    floating_point: Float = False,
    force: Force = False,
    as_json: Json = False,
    reading: ReadOptions,
) -> None:
    """Make a longer record with higher peaks, by peaks over a threshold."""
    from rigdrive.formats.files import read, require_output, write
    from rigdrive.spectra.peaks import extrapolate_history

    require_output(output, force=force)
    require_positive("--km", km)
    if factor is None and km and goal_km is not None and goal_km >= km:
        factor = goal_km / km
    elif factor is None or km or goal_km is not None:
        raise InputError("give either --factor, or --km with a --goal-km that is no shorter")
    thresholds, limits = _named_spans(threshold, "--threshold"), _named_spans(limit, "--limit")
    longer = extrapolate_history(
        read(file, reading), factor, thresholds=thresholds, limits=limits, join=join, slope=slope, seed=seed
    )
    write(longer.history, output, force=force, floating_point=floating_point)
    show_result(longer, as_json, f"Wrote {output}")


def _named_spans(texts: list[str] | None, flag: str) -> dict[str, tuple[float, float]]:
    return {
        name: span(value, flag) for name, value in (assignment(text, flag, "NAME=LOW:HIGH") for text in texts or ())
    }
