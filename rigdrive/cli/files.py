"""info, convert, condition and plot."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from rigdrive.cli.options import (
    Float,
    Force,
    Json,
    OptionalRig,
    Output,
    Slope,
    argument,
    assignment,
    channel_list,
    number,
    option,
    reads_files,
    shared,
    span,
)
from rigdrive.cli.output import say, show, show_result
from rigdrive.errors import InputError
from rigdrive.formats.options import ReadOptions

app = typer.Typer()
Steps = list[dict[str, Any]]


@app.command()
@reads_files
def info(
    file: Annotated[Path, argument("A time history or an FRF.", "FILE")], *, as_json: Json = False, reading: ReadOptions
) -> None:
    """Show a file's channels, statistics and faults."""
    from rigdrive.formats.files import open_stream
    from rigdrive.identification.frf_files import holds_frf, read_frf
    from rigdrive.signals.overview import describe

    if holds_frf(file):
        from rigdrive.identification.advice import assess

        judged = assess(read_frf(file))
        show_result(judged, as_json, *judged.advice)
    else:
        show_result(describe(open_stream(file, reading)), as_json)


@app.command()
@reads_files
def convert(
    source: Annotated[Path, argument("A time history or an FRF.", "IN")],
    destination: Annotated[Path, argument(".rsp, .drv, .h5, .csv, .mat or .uff.", "OUT")],
    *,
    rig: OptionalRig = None,
    floating_point: Float = False,
    provenance: Annotated[
        bool, option("Let a CSV or UFF history carry the record of its origin.", "--provenance")
    ] = False,
    force: Force = False,
    reading: ReadOptions,
) -> None:
    """Write a file in another format. With --rig, make it a checked drive for that rig."""
    from rigdrive.formats.files import read, require_output, write
    from rigdrive.identification.frf_files import holds_frf, read_frf, write_frf
    from rigdrive.rigs.profile import load_profile
    from rigdrive.rigs.safety import prepare_drive

    profile = load_profile(rig) if rig else None
    if holds_frf(source):
        write_frf(read_frf(source).for_rig(profile) if profile else read_frf(source), destination, force=force)
    else:
        require_output(destination, force=force)
        history = prepare_drive(read(source, reading), profile) if profile else read(source, reading)
        write(
            history,
            destination,
            force=force,
            floating_point=floating_point,
            frame=profile.frame if profile else 1024,
            provenance=provenance,
        )
    say(f"Wrote {destination}")


def _derived(texts: list[str] | None, flag: str, form: str) -> list[tuple[str, str | None, str]]:
    """NAME [UNIT]=REST, taken apart."""
    found = []
    for text in texts or ():
        head, sign, rest = text.partition("=")
        if not sign or not head.strip():
            raise InputError(f"{flag} takes {form}, not '{text}'")
        name, bracket, unit = head.strip().rstrip("]").partition("[")
        found.append((name.strip(), unit.strip() if bracket else None, rest))
    return found


def _steps(
    dropouts: Annotated[bool, option("Bridge short runs at exactly zero.", "--dropouts")] = False,
    despike: Annotated[bool, option("Bridge spikes of one or two samples.", "--despike")] = False,
    calibrate: Annotated[
        list[str] | None, option("Multiply, add, and set the unit. Repeatable.", metavar="NAME=FACTOR[:OFFSET[:UNIT]]")
    ] = None,
    unit: Annotated[list[str] | None, option("Convert a channel. Repeatable.", metavar="NAME=UNIT")] = None,
    strain: Annotated[
        list[str] | None,
        option(
            "Turn mV/V into strain; the bridge is quarter, half, full or a number. Repeatable.",
            metavar="NAME=BRIDGE:GAUGE_FACTOR",
        ),
    ] = None,
    remove_offset: Annotated[bool, option("Subtract the mean.", "--remove-offset")] = False,
    detrend: Annotated[bool, option("Subtract the mean and a steady drift.", "--detrend")] = False,
    notch: Annotated[
        float | None, option("Remove this mains frequency and its next two multiples.", metavar="HZ")
    ] = None,
    highpass: Annotated[float | None, option("Zero-phase high-pass.", metavar="HZ")] = None,
    bandpass: Annotated[str | None, option("Zero-phase band-pass, in Hz.", metavar="LOW:HIGH")] = None,
    lowpass: Annotated[float | None, option("Zero-phase low-pass.", metavar="HZ")] = None,
    order: Annotated[int, option("The Butterworth order of each pass.")] = 4,
    smooth: Annotated[int | None, option("Passes of five-point cubic smoothing.", metavar="PASSES")] = None,
    stress: Annotated[
        list[str] | None, option("Add a stress in MPa from a strain. Repeatable.", metavar="NAME=STRAIN:MODULUS")
    ] = None,
    combine: Annotated[
        list[str] | None, option("Add a sum, as 'S [MPa]=0.002*Fx-0.01*Mz'. Repeatable.", metavar="NAME=SUM")
    ] = None,
    von_mises: Annotated[
        list[str] | None, option("Add the signed von Mises stress. Repeatable.", metavar="NAME=SX,SY,TXY")
    ] = None,
    taper: Annotated[float | None, option("Fade both ends to the mean.", metavar="SECONDS")] = None,
) -> Steps:
    filters = {"notch": notch, "highpass": highpass}
    steps: Steps = [{"step": name} for name, wanted in (("dropouts", dropouts), ("despike", despike)) if wanted]
    for name, value in (assignment(text, "--calibrate", "NAME=FACTOR[:OFFSET[:UNIT]]") for text in calibrate or ()):
        factor, offset, new_unit = (*value.split(":", 2), "", "")[:3]
        steps.append(
            {
                "step": "calibrate",
                "channels": [name],
                "factor": number(factor, "--calibrate"),
                "offset": number(offset or "0", "--calibrate"),
                "unit": new_unit or None,
            }
        )
    steps += [
        {"step": "convert", "channels": [name], "unit": value}
        for name, value in (assignment(text, "--unit", "NAME=UNIT") for text in unit or ())
    ]
    for name, value in (assignment(text, "--strain", "NAME=BRIDGE:GAUGE_FACTOR") for text in strain or ()):
        bridge, _, gauge_factor = value.lower().partition(":")
        active = bridge if bridge.isalpha() else number(bridge, "--strain")
        steps.append(
            {"step": "strain", "channels": [name], "bridge": active, "gauge_factor": number(gauge_factor, "--strain")}
        )
    steps += [{"step": name} for name, wanted in (("offset", remove_offset), ("detrend", detrend)) if wanted]
    steps += [
        {"step": name, "frequency": value} | ({"order": order} if name != "notch" else {})
        for name, value in filters.items()
        if value is not None
    ]
    steps += [{"step": "bandpass", "band": span(bandpass, "--bandpass"), "order": order}] if bandpass else []
    steps += [{"step": "lowpass", "frequency": lowpass, "order": order}] * (lowpass is not None) + [
        {"step": "smooth", "passes": smooth}
    ] * (smooth is not None)
    for name, _, rest in _derived(stress, "--stress", "NAME=STRAIN:MODULUS"):
        steps.append(
            {
                "step": "stress",
                "name": name,
                "strain": rest.rpartition(":")[0],
                "modulus": number(rest.rpartition(":")[2], "--stress"),
            }
        )
    steps += [
        {"step": "combine", "name": name, "unit": own, "sum": rest}
        for name, own, rest in _derived(combine, "--combine", "NAME=SUM")
    ]
    steps += [
        {"step": "von_mises", "name": name, "stresses": rest.split(",")}
        for name, _, rest in _derived(von_mises, "--von-mises", "NAME=SX,SY,TXY")
    ]
    return steps + [{"step": "taper", "seconds": taper}] * (taper is not None)


@app.command()
@reads_files
@shared("steps", _steps)
def condition(
    files: Annotated[list[Path], argument("Records; several are joined end to end, or merged.", "IN...")],
    *,
    output: Output,
    merge: Annotated[bool, option("Put the files' channels side by side.", "--merge")] = False,
    join: Annotated[float, option("Seconds of smooth transition between joined records.")] = 0.5,
    only: Annotated[list[str] | None, option("Repair, filter and taper just these channels.", metavar="LIST")] = None,
    slope: Slope = 5.0,
    floating_point: Float = False,
    force: Force = False,
    as_json: Json = False,
    steps: Steps,
    reading: ReadOptions,
) -> None:
    """Clean records, and show what that does to damage and extremes. Steps run in the order of their options below."""
    from rigdrive.fatigue.changes import changes_table, conditioning_changes
    from rigdrive.formats.files import options_for, read, require_output, write
    from rigdrive.signals import combining, conditioning

    require_output(output, force=force)
    readings = options_for(files, reading)
    try:
        # Resampling as a step comes after the repairs and shows in the table; only mixed rates need it at reading.
        records = (
            [read(files[0], replace(reading, resample=None))] if len(files) == 1 else list(map(read, files, readings))
        )
    except InputError:
        if not reading.resample:
            raise
        records = list(map(read, files, readings))
    before = (
        records[0] if len(records) == 1 else combining.merge(records) if merge else combining.concatenate(records, join)
    )
    if chosen := channel_list(only, before.names):
        steps = [{"channels": chosen} | step if "name" not in step else step for step in steps]
    after = conditioning.condition(
        before, steps + [{"step": "resample", "rate": reading.resample}] * bool(reading.resample)
    )
    rows = conditioning_changes(before, after, slope)
    write(after, output, force=force, floating_point=floating_point)
    data = {
        "slope": slope,
        "residue": "repeat",
        "sample_rate": after.sample_rate,
        "samples": after.samples,
        "channels": rows,
        "steps": after.provenance,
    }
    show(as_json, data, [changes_table(rows, slope)], f"Wrote {output}")


@app.command()
@reads_files
def plot(
    files: Annotated[list[Path], argument("Time histories to lay over each other, or one FRF.", "FILE...")],
    *,
    output: Annotated[
        Path | None, option("A .png, .svg or .pdf file. Without it, a window opens.", "--output", "-o", metavar="FILE")
    ] = None,
    view: Annotated[str | None, option("time, psd, rainflow, frf or frf-matrix.", "--view", metavar="VIEW")] = None,
    force: Force = False,
    reading: ReadOptions,
) -> None:
    """Draw time histories, spectra, rainflow matrices or an FRF."""
    from rigdrive.formats.files import options_for, read
    from rigdrive.identification.frf_files import holds_frf, read_frf
    from rigdrive.reports import plots
    from rigdrive.storage import require_writable

    require_writable(output, force=force)
    pairs = zip(files, options_for(files, reading), strict=True)
    plots.plot(
        [read_frf(file) if holds_frf(file) else read(file, own) for file, own in pairs], view, output, force=force
    )
    if output:
        say(f"Wrote {output}")
