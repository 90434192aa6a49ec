"""spectrum."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from rigdrive.cli.material import Material, uses_material
from rigdrive.cli.options import (
    Force,
    GoalKm,
    Json,
    OptionalRig,
    Report,
    Residue,
    Seed,
    argument,
    named_numbers,
    number,
    option,
    reads_files,
)
from rigdrive.cli.output import check_report, save_report, show
from rigdrive.errors import InputError
from rigdrive.formats.options import ReadOptions
from rigdrive.storage import require_writable, write_json, write_text

app = typer.Typer()


@app.command()
@reads_files
@uses_material
def spectrum(
    files: Annotated[
        list[Path] | None, argument("Records, saved matrices or tables of amplitudes and cycles.", "[FILE]...")
    ] = None,
    *,
    channel: Annotated[str | None, option("The channel, if a file has several.", metavar="NAME")] = None,
    model: Annotated[
        str, option("measured, auto, weibull, weibull3, weibull-normal, kde or segmented.", metavar="NAME")
    ] = "measured",
    parameter: Annotated[
        list[str] | None, option("A model's parameter, in place of files. Repeatable.", metavar="NAME=VALUE")
    ] = None,
    unit: Annotated[str, option("The unit of the parameters.", "--unit")] = "",
    residue: Residue = "repeat",
    gate: Annotated[
        float, option("Omit cycles under this percentage of the largest amplitude.", metavar="PERCENT")
    ] = 0.0,
    quantile: Annotated[float | None, option("Take each file as one run, and build the run of this quantile.")] = None,
    factor: Annotated[float | None, option("Extrapolate by this factor.")] = None,
    cycles: Annotated[float | None, option("Extrapolate to this many cycles.")] = None,
    km: Annotated[list[float] | None, option("The measured distance: once for all files, or once for each.")] = None,
    goal_km: GoalKm = None,
    probability: Annotated[float | None, option("The extreme's probability. Default: once in the program.")] = None,
    cap: Annotated[float | None, option("The largest amplitude that is physically possible.")] = None,
    classes: Annotated[str, option("conover, even, sturges, terrell-scott or a number.", metavar="SCHEME")] = "conover",
    label: Annotated[str, option("damage-equivalent or upper-edge.", metavar="NAME")] = "damage-equivalent",
    mean_edges: Annotated[str | None, option("The edges of the mean classes.", metavar="A,B,...")] = None,
    order: Annotated[str, option("low-high-low, ascending, descending or random.", metavar="NAME")] = "low-high-low",
    repeats: Annotated[int, option("The number of blocks that the program is divided into.")] = 10,
    output: Annotated[
        list[Path] | None,
        option(
            "The table as .csv, all results as .json, or the sine blocks as .rsp, .drv or .h5. Repeatable.",
            "--output",
            "-o",
            metavar="FILE",
        ),
    ] = None,
    sequence: Annotated[Path | None, option("Write the sequence.", metavar="FILE.csv")] = None,
    block: Annotated[int | None, option("Write the sine blocks of just this block.")] = None,
    frequency: Annotated[
        float | None, option("Of the sine blocks, where no limit slows them. Default 5.", metavar="HZ")
    ] = None,
    rig: OptionalRig = None,
    rig_channel: Annotated[
        str | None, option("The rig's drive or response that gets the program.", metavar="NAME")
    ] = None,
    frf: Annotated[Path | None, option("The FRF that gives a load's actuator velocity.", metavar="FILE")] = None,
    sections: Annotated[bool, option("Instead, compare the files as sections of a route.", "--sections")] = False,
    seed: Seed = 0,
    report: Report = None,
    force: Force = False,
    as_json: Json = False,
    material: Material,
    reading: ReadOptions,
) -> None:
    """Extrapolate cycles to a load spectrum, and compile a block program."""
    from rigdrive.formats.files import require_output, write
    from rigdrive.identification.frf_files import read_frf
    from rigdrive.iteration.block_target import block_history, require_within_load_limit
    from rigdrive.jobs.cycle_files import read_cycles
    from rigdrive.rigs.profile import load_profile
    from rigdrive.spectra.options import SpectrumOptions
    from rigdrive.spectra.pipeline import make_spectrum, route_quality, route_table
    from rigdrive.spectra.sequence import block_sequence, sequence_table

    outputs, files = output or [], files or []
    histories = [path for path in outputs if path.suffix.lower() not in (".csv", ".json")]
    require_writable(*outputs, sequence, report, force=force)
    check_report(report, force)
    for path in histories:
        require_output(path, force=force)
    if material.factors or (km and len(km) not in (1, len(files))):
        raise InputError("give --stress-per-load as one number, and --km once for all files or once for each")
    options = SpectrumOptions(
        model=model,
        parameters=named_numbers(parameter, "--parameter") or None,
        gate=gate / 100,
        mean=material.mean,
        tensile_strength=material.tensile_strength,
        stress_per_load=1.0 if material.factor is None else material.factor,
        quantile=quantile,
        factor=factor,
        cycles=cycles,
        km=sum(km) if km else None,
        goal_km=goal_km,
        probability=probability,
        cap=cap,
        classes=classes,
        label=label,
        slope=material.slope,
        curve=material.curve,
        mean_edges=[number(edge, "--mean-edges") for edge in mean_edges.split(",")] if mean_edges else None,
    )
    material.warn_of_unused()
    runs = [read_cycles(file, channel, residue=residue, options=reading) for file in files]
    if km and len(km) == len(runs):
        runs = [replace(run, km=length) for run, length in zip(runs, km, strict=True)]
    if sections:
        if histories or sequence or report:
            raise InputError("--sections writes only its table; use -o with .csv or .json")
        rows = route_quality(runs, km or [], options)
        data, tables, lines = (
            {"slope": options.slope, "residue": residue, "sections": rows},
            [route_table(rows, options, residue)],
            [],
        )
    else:
        result = make_spectrum(runs, options, name=channel or "load", unit=unit)
        steps = block_sequence(result.levels, order, repeats, seed)
        result = replace(result, sequence=steps)
        data, tables, lines = (
            result.to_dict() | {"order": order, "repeats": repeats, "sequence": steps},
            result.tables(),
            [result.reason, result.verdict()],
        )
        profile = load_profile(rig) if rig else None
        model_of_rig = read_frf(frf) if frf else None
        if profile and not histories:
            require_within_load_limit(result, steps, profile, rig_channel, model_of_rig)
        for path in histories:
            played = [row for row in steps if block in (None, row["block"])]
            history = block_history(result, played, profile, channel=rig_channel, frf=model_of_rig, frequency=frequency)
            write(history, path, force=force, frame=profile.frame if profile else 1024)
        if sequence:
            write_text(sequence, sequence_table(steps, result.extrapolated.unit).to_csv(), force=force)
        save_report(result, report, force)
    for path in outputs:
        if path.suffix.lower() == ".csv":
            write_text(path, tables[0].to_csv(), force=force)
        elif path.suffix.lower() == ".json":
            write_json(path, data, force=force)
    show(as_json, data, tables, *lines, *(f"Wrote {path}" for path in (*outputs, sequence) if path))
