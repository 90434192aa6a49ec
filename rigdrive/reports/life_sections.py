"""What a load spectrum and a part's hot spots put on a report."""

from dataclasses import asdict
from functools import partial

from rigdrive.fatigue.life import life_text
from rigdrive.fatigue.projection import ratio
from rigdrive.planning.hot_spots import HotSpots
from rigdrive.reports import life_figures
from rigdrive.reports.page import Picture, Section
from rigdrive.spectra.confidence import LEVEL
from rigdrive.spectra.result import Spectrum
from rigdrive.tables import Table, number_text


def spectrum_section(spectrum: Spectrum) -> Section:
    check, unit, (program, *tables) = spectrum.validation(), spectrum.extrapolated.unit, spectrum.tables()
    keys = [
        ("Cycles", f"{spectrum.levels.cycles.sum():,}"),
        ("Extreme amplitude", f"{spectrum.levels.amplitude[-1]:.5g} {unit}"),
        ("Damage against the spectrum", f"{check['damage_error']:+z.2%}"),
    ]
    blocks: list[Table | Picture | str] = [
        program,
        Picture("Cumulative exceedance with the program's steps", partial(life_figures.program_figure, spectrum)),
        *filter(None, [spectrum.reason]),
        *tables,
    ]
    if spectrum.counted and spectrum.sample:
        blocks.append(
            Picture("Rainflow matrix of the counted cycles", partial(life_figures.cycles_figure, spectrum.counted))
        )
        blocks.append(
            Picture("Densities and probability plots", partial(life_figures.fits_figure, spectrum, spectrum.sample))
        )
    faults = spectrum.fits[0].faults if spectrum.fits else []
    verdict = spectrum.verdict() + f" The fit is poor: {', '.join(faults)}." * bool(faults)
    is_too_short = (spectrum.factor or 1) > 1 and spectrum.confidence and not spectrum.confidence.is_long_enough
    passed = not faults and not is_too_short and abs(check["damage_error"]) <= 0.01
    if spectrum.confidence and spectrum.confidence.damage:
        low, high = ratio(spectrum.confidence.damage, check["spectrum_damage"])
        keys.append(
            (
                f"True damage, with {LEVEL:.0%} confidence",
                f"{number_text(low, '.3g')} to {number_text(high, '.3g')} times",
            )
        )
    if check["between_levels_cycles"]:
        added = check["between_levels_damage"] / (check["program_damage"] or float("inf"))
        keys.append(("Added by steps between levels", f"{added:+z.2%}"))
    return Section(
        "Load spectrum",
        verdict,
        passed,
        keys,
        blocks,
        asdict(spectrum.options),
        spectrum.extrapolated.provenance,
        spectrum.to_dict(),
    )


def hot_spot_section(spots: HotSpots) -> Section:
    data = spots.to_dict()
    worst, test = data["worst"], data["test"]
    keys = [("Most damaged node", worst["node"])]
    if data["settings"]["curve"]:
        keys.append(("Its life", life_text(worst)))
    if test:
        governing = test["governing"]
        keys.append((f"Per loop at node {governing['node']}", f"{number_text(governing['km_per_loop'])} km"))
    if test and test["loops"]:
        keys += [("Loops", f"{test['loops']:,}"), ("Rig time", f"{test['rig_hours']:,.1f} h")]
    blocks: list[Table | Picture | str] = [
        *spots.tables(),
        Picture("Damage by node", partial(life_figures.hot_spot_figure, spots)),
    ]
    is_doubtful = spots.notes or (test and test["goal_km"] and not test["loops"])
    passed = False if is_doubtful else None
    return Section("Hot spots", spots.verdict(), passed, keys, blocks, data["settings"], spots.provenance, data)
