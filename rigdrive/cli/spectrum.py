"""spectrum."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rigdrive.cli.material import Material, uses_material
from rigdrive.cli.options import (
    Force,
    GoalKm,
    HoursPerYear,
    Json,
    KmPerYear,
    OptionalRig,
    Report,
    Residue,
    Seed,
    argument,
    named_numbers,
    number_list,
    option,
    reads_files,
)
from rigdrive.cli.output import check_report, save_report, show
from rigdrive.errors import InputError, warn
from rigdrive.formats.options import ReadOptions
from rigdrive.storage import require_writable, write_bytes, write_json, write_text
from rigdrive.tables import Table

if TYPE_CHECKING:
    from rigdrive.signals.history import TimeHistory
    from rigdrive.spectra.result import Spectrum

app = typer.Typer()
_TEXT_OUTPUTS, _PROFILE_OUTPUT = (".csv", ".json"), ".blk"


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
        str,
        option("measured, auto, weibull, weibull3, weibull-normal, segmented, kde or kernel-matrix.", metavar="NAME"),
    ] = "measured",
    parameter: Annotated[
        list[str] | None, option("A model's parameter, in place of files. Repeatable.", metavar="NAME=VALUE")
    ] = None,
    unit: Annotated[str, option("The unit of parameters, or of files that state none.", "--unit")] = "",
    bandwidth: Annotated[float | None, option("Of the kernels, in the channel's unit. Default: from the data.")] = None,
    table_amplitudes: Annotated[
        str | None,
        option("What a table's amplitudes are: centre, upper-edge or exact. Default: by its counts.", metavar="KIND"),
    ] = None,
    residue: Residue = "repeat",
    gate: Annotated[
        float, option("Omit cycles under this percentage of the largest amplitude.", metavar="PERCENT")
    ] = 0.0,
    compare_gates: Annotated[
        str | None, option("List the damage that each of these gates would omit.", metavar="PERCENT,...")
    ] = None,
    quantile: Annotated[float | None, option("Take each file as one run, and build the run of this quantile.")] = None,
    factor: Annotated[float | None, option("Extrapolate by this factor.")] = None,
    cycles: Annotated[float | None, option("Extrapolate to this many cycles.")] = None,
    km: Annotated[list[float] | None, option("The measured distance: once for all files, or once for each.")] = None,
    goal_km: GoalKm = None,
    hours: Annotated[float | None, option("The measured time of all files, if they are tables.")] = None,
    km_per_year: KmPerYear = None,
    hours_per_year: HoursPerYear = None,
    probability: Annotated[float | None, option("The extreme's probability. Default: once in the program.")] = None,
    cap: Annotated[float | None, option("The largest amplitude that is physically possible.")] = None,
    classes: Annotated[str, option("conover, even, sturges, terrell-scott or a number.", metavar="SCHEME")] = "conover",
    fractions: Annotated[
        str | None, option("Instead: the levels, as shares of the extreme, such as 0.3,0.6,1.", metavar="A,B,...")
    ] = None,
    label: Annotated[str, option("damage-equivalent or upper-edge.", metavar="NAME")] = "damage-equivalent",
    mean_edges: Annotated[str | None, option("The edges of the mean classes.", metavar="A,B,...")] = None,
    order: Annotated[str, option("low-high-low, ascending, descending or random.", metavar="NAME")] = "low-high-low",
    repeats: Annotated[int, option("The number of blocks that the program is divided into.")] = 10,
    output: Annotated[
        list[Path] | None,
        option(
            "The table as .csv, all results as .json, a controller's profile as .blk, or the sine blocks as .rsp, "
            ".drv or .h5. Repeatable.",
            "--output",
            "-o",
            metavar="FILE",
        ),
    ] = None,
    sequence: Annotated[Path | None, option("Write the sequence.", metavar="FILE.csv")] = None,
    block: Annotated[int | None, option("Write the profile or the sine blocks of just this block.")] = None,
    frequency: Annotated[
        str | None,
        option(
            "Of all levels, or of each from the lowest up, where no limit slows it. Default 5.", metavar="HZ[,HZ...]"
        ),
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
    from rigdrive.formats.files import options_for, require_output
    from rigdrive.jobs.cycle_files import read_cycles
    from rigdrive.spectra.options import SpectrumOptions, rule_of
    from rigdrive.spectra.pipeline import make_spectrum
    from rigdrive.spectra.sections import route_quality, route_table, route_verdict
    from rigdrive.spectra.sequence import Block, block_sequence, sequence_table

    outputs, files = output or [], files or []
    programs = [path for path in outputs if path.suffix.lower() not in _TEXT_OUTPUTS]
    require_writable(*outputs, sequence, report, force=force)
    check_report(report, force)
    for path in programs:
        if path.suffix.lower() != _PROFILE_OUTPUT:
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
        mean_edges=number_list(mean_edges or None, "--mean-edges"),
        fractions=number_list(fractions, "--fractions"),
        bandwidth=bandwidth,
        compared_gates=[value / 100 for value in number_list(compare_gates, "--compare-gates") or ()],
        table_amplitudes=table_amplitudes,
        hours=hours,
        km_per_year=km_per_year,
        hours_per_year=hours_per_year,
        seed=seed,
    )
    material.warn_of_unused()
    runs = [
        read_cycles(file, channel, residue=residue, options=own)
        for file, own in zip(files, options_for(files, reading), strict=True)
    ]
    runs = [replace(run, unit=run.unit or unit) for run in runs]
    if unit and (other := next((run for run in runs if run.unit != unit), None)):
        warn(f"--unit has no effect, as {other.source} is in '{other.unit}'; convert with --channels \"NAME [{unit}]\"")
    if km and len(km) == len(runs):
        runs = [replace(run, km=length) for run, length in zip(runs, km, strict=True)]
    if sections:
        if programs or sequence or report:
            raise InputError("--sections writes only its table; use -o with .csv or .json")
        lengths = {"--factor": factor, "--cycles": cycles, "--goal-km": goal_km, "--probability": probability}
        others = {"--model": model not in ("measured", "segmented"), "--quantile": quantile, "--cap": cap, "--rig": rig}
        listed = {"--compare-gates": compare_gates, "--fractions": fractions, "--block": block, "--hours": hours}
        _warn_of_unused(lengths | others | listed, "with --sections")
        rows = route_quality(runs, km or [], options)
        data: dict[str, Any] = {"slope": options.slope, "residue": residue, "sections": rows}
        _finish(outputs, data, [route_table(rows, options, residue)], [route_verdict(rows)], force, as_json)
        return
    if not programs:
        _warn_of_unused(
            {"--frequency": frequency, "--rig-channel": rig_channel and not rig}, "without a program to write"
        )
    if not rig:
        _warn_of_unused({"--frf": frf}, "without --rig")
    result = make_spectrum(runs, options, name=channel or "load", unit=unit)
    played = steps = block_sequence(result.levels, order, repeats, seed)
    result, own_unit = replace(result, sequence=steps), result.extrapolated.unit
    data, tables = result.to_dict() | {"order": order, "repeats": repeats, "sequence": steps}, result.tables()
    if block is not None:
        chosen = Block.of(steps, block, repeats, rule_of(options))
        chosen.warn_if_uneven()
        played, data["block"] = [row for row in steps if row["block"] == block], vars(chosen)
        tables.append(chosen.table(own_unit))
    _write_programs(programs, result, played, rig, rig_channel, frf, number_list(frequency, "--frequency"), force)
    if sequence:
        write_text(sequence, sequence_table(steps, own_unit).to_csv(), force=force)
    save_report(result, report, force)
    lines = [result.reason, result.verdict(), f"Wrote {sequence}" if sequence else ""]
    _finish(outputs, data, tables, lines, force, as_json)


def _warn_of_unused(flags: Mapping[str, object], where: str) -> None:
    if given := [flag for flag, value in flags.items() if value]:
        warn(f"{', '.join(given)} {'has' if len(given) == 1 else 'have'} no effect {where}")


def _write_programs(
    paths: list[Path],
    result: "Spectrum",
    rows: list[dict[str, Any]],
    rig: str | None,
    channel: str | None,
    frf: Path | None,
    frequency: list[float] | None,
    force: bool,
) -> None:
    """Check the program against the rig, and make every form of it before any is written."""
    from rigdrive.formats.files import write
    from rigdrive.identification.frf_files import read_frf
    from rigdrive.iteration.block_profile import block_profile
    from rigdrive.iteration.block_target import block_history, require_playable
    from rigdrive.rigs.profile import load_profile

    profile, model = load_profile(rig) if rig else None, read_frf(frf) if frf else None
    if profile and not paths:
        require_playable(result, rows, profile, channel, model)
    made: list[bytes | TimeHistory] = [
        block_profile(result, rows, profile, channel, model, frequency)
        if path.suffix.lower() == _PROFILE_OUTPUT
        else block_history(result, rows, profile, channel=channel, frf=model, frequency=frequency)
        for path in paths
    ]
    for path, program in zip(paths, made, strict=True):
        if isinstance(program, bytes):
            write_bytes(path, program, force=force)
        else:
            write(program, path, force=force, frame=profile.frame if profile else 1024)


def _finish(
    outputs: list[Path], data: dict[str, Any], tables: list[Table], lines: list[str], force: bool, as_json: bool
) -> None:
    for path in outputs:
        if path.suffix.lower() == ".csv":
            write_text(path, tables[0].to_csv(), force=force)
        elif path.suffix.lower() == ".json":
            write_json(path, data, force=force)
    show(as_json, data, tables, *lines, *(f"Wrote {path}" for path in outputs))
