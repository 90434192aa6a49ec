"""Figures of load spectra, of mileage and of hot spots."""

import numpy as np
from matplotlib.figure import Figure

from rigdrive.fatigue.matrix import centres, rainflow_matrix
from rigdrive.fatigue.rainflow import Cycles
from rigdrive.planning.hot_spots import HOT_SHARE, HotSpots
from rigdrive.planning.mileage import SLOPES, Mileage
from rigdrive.reports.drawing import BLUE, GREEN, GREY, ORANGE, RED, label, legend, log_scale, panels
from rigdrive.reports.signal_figures import draw_exceedance, draw_matrix
from rigdrive.spectra.confidence import LEVEL
from rigdrive.spectra.goodness import density_classes
from rigdrive.spectra.result import Spectrum
from rigdrive.spectra.sample import CycleSample, moments

_MODEL_COLOURS = (ORANGE, GREEN, RED, "#7b4fa3")
_MOST_NODES_DRAWN, _LEAST_SHARE_DRAWN = 2000, 1e-4


def program_figure(spectrum: Spectrum) -> Figure:
    figure, (axis,) = panels(1, height=2.6)
    if spectrum.sample:
        draw_exceedance(axis, spectrum.sample.amplitude, spectrum.sample.count, color=GREY, label="Measured")
    draw_exceedance(
        axis,
        spectrum.extrapolated.amplitude,
        spectrum.extrapolated.count,
        color=BLUE,
        label="Spectrum at the program's length",
    )
    amplitudes, reached = spectrum.levels.amplitude[::-1], np.cumsum(spectrum.levels.cycles[::-1])
    axis.stairs(amplitudes, np.r_[0.7, reached], color=ORANGE, linewidth=1.4, label="Block program")
    if spectrum.confidence and spectrum.confidence.extreme_amplitude:
        ends = spectrum.confidence.extreme_amplitude
        axis.plot([1, 1], ends, "_-", color=GREEN, markersize=8, label=f"Extreme, with {LEVEL:.0%} confidence")
    log_scale(axis, "x")
    axis.set(
        xlabel="Cycles that reach it [-]",
        ylabel=label("Amplitude", spectrum.extrapolated.unit),
        xlim=(0.7, max(2 * reached[-1], axis.get_xlim()[1])),
    )
    legend(figure, axis)
    return figure


def cycles_figure(sample: CycleSample) -> Figure:
    figure, (axis,) = panels(1, height=2.6)
    nowhere = np.zeros(len(sample.count), int)
    draw_matrix(
        axis,
        rainflow_matrix(
            Cycles(sample.mean - sample.amplitude, sample.mean + sample.amplitude, nowhere, nowhere, sample.count)
        ),
        sample.unit,
    )
    return figure


def fits_figure(spectrum: Spectrum, sample: CycleSample) -> Figure:
    """Densities, and the probability plots in which a Weibull and a normal distribution are straight lines."""
    from scipy.special import ndtri

    figure, (linear, logarithmic, weibull, normal) = panels(4, 2, 2.2)
    amplitude_label, gate = (
        label("Amplitude", sample.unit),
        min(spectrum.omitted["amplitude"], 0.99 * sample.amplitude.max()),
    )
    edges, density = density_classes(sample, gate)
    amplitudes, reached = sample.exceedance()
    shares = np.r_[np.geomspace(0.5 / max(sample.cycles, 2), 0.5, 60), 1 - np.geomspace(0.5, 0.002, 40)]
    shown = np.unique(np.searchsorted(reached, shares * sample.cycles).clip(0, len(reached) - 1))
    weibull.plot(
        amplitudes[shown],
        np.log(-np.log((reached + np.r_[0, reached[:-1]])[shown] / 2 / sample.cycles)),
        ".",
        color=BLUE,
        markersize=3,
    )
    grid, weibull_limits = np.geomspace(amplitudes[shown].min(), amplitudes.max(), 200), weibull.get_ylim()
    for axis in (linear, logarithmic):
        axis.stairs(density, edges, fill=True, color="#b9cfe8", label="Measured")
        axis.set(xlabel=amplitude_label, ylabel=f"Density [1/({sample.unit})]" if sample.unit else "Density [-]")
    for fit, colour in zip(spectrum.fits, _MODEL_COLOURS, strict=False):
        for axis in (linear, logarithmic):
            axis.plot(
                centres(edges),
                -np.diff(fit.distribution.survival(edges)) / np.diff(edges),
                color=colour,
                label=fit.distribution.model,
            )
        weibull.plot(grid, np.log(-np.log(fit.distribution.survival(grid).clip(1e-300, 1 - 1e-12))), color=colour)
    log_scale(logarithmic, "y")
    logarithmic.set_ylim(density[density > 0].min() / 20, density.max() * 3)
    log_scale(weibull, "x")
    weibull.set(
        title="Weibull plot of the amplitudes",
        xlabel=amplitude_label,
        ylabel="ln(-ln exceedance) [-]",
        ylim=weibull_limits,
    )
    scores = np.linspace(1, -1, 81) * ndtri(0.5 / max(sample.cycles, 2))
    order = np.argsort(sample.mean)
    means = np.interp(
        scores, ndtri((np.cumsum(sample.count[order]) - sample.count[order] / 2) / sample.cycles), sample.mean[order]
    )
    centre, deviation = moments(sample.mean, sample.count)
    normal.plot(means, scores, ".", color=BLUE, markersize=3)
    normal.plot(centre + deviation * scores, scores, color=GREY)
    normal.set(title="Normal plot of the means", xlabel=label("Mean", sample.unit), ylabel="Standard score [-]")
    legend(figure, linear)
    return figure


def mileage_figure(mileage: Mileage) -> Figure:
    rows = [row for row in mileage.channels if row["km_per_loop"] is not None]
    figure, (axis,) = panels(1, height=min(0.7 + 0.22 * len(rows), 7.5))
    axis.barh(range(len(rows)), [row["km_per_loop"] for row in rows], color="#b9cfe8", label="Per loop")
    for slope, marker, colour in zip(SLOPES, "<o>", (GREEN, BLUE, ORANGE), strict=True):
        axis.plot(
            [row[f"km_per_loop_slope_{slope}"] for row in rows],
            range(len(rows)),
            marker,
            color=colour,
            markersize=4,
            label=f"Slope {slope}",
        )
    axis.axvline(mileage.field_km, color=GREY, linestyle="--", label="Field distance")
    axis.set_yticks(range(len(rows)), [row["name"] for row in rows])
    axis.set(xlabel="Equivalent distance of one loop [km]", ylim=(len(rows) - 0.4, -0.6))
    legend(figure, axis)
    return figure


def hot_spot_figure(spots: HotSpots) -> Figure:
    """How fast the damage falls off from the worst node and, with a response, the test's severity at the worst."""
    finite = np.where(np.isfinite(spots.damage), spots.damage, 0)
    nodes = np.flatnonzero(finite >= _LEAST_SHARE_DRAWN * finite.max())
    nodes = nodes[np.argsort(-spots.damage[nodes], kind="stable")]
    shares, share_label = spots.damage[nodes] / spots.damage[nodes[0]], "Field damage over the worst node's [-]"
    columns = 1 if spots.severity is None else 2
    figure, axes = panels(columns, columns, 2.6)
    ranks = np.unique(np.geomspace(1, len(nodes), 400).round().astype(int))
    axes[0].plot(ranks, shares[ranks - 1], ".-", color=BLUE, markersize=2, label="Nodes")
    axes[0].axhline(HOT_SHARE, color=GREY, linestyle="--", label="Least damage of a hot spot")
    axes[0].set(xlabel="Rank [-]", ylabel=share_label)
    log_scale(axes[0], "x")
    log_scale(axes[0], "y")
    if spots.severity is not None:
        drawn = slice(_MOST_NODES_DRAWN)
        axes[1].plot(shares[drawn], 100 * spots.severity[nodes[drawn]], ".", color=BLUE, markersize=3)
        axes[1].axvline(HOT_SHARE, color=GREY, linestyle="--")
        axes[1].axhline(100, color=GREY)
        axes[1].set(
            title=f"The worst {len(shares[drawn]):,} nodes", xlabel=share_label, ylabel="Severity of a loop [%]"
        )
        log_scale(axes[1], "x")
        if spots.severity[nodes[drawn]].max() > 5 and spots.severity[nodes[drawn]].min() > 0:
            log_scale(axes[1], "y")
    legend(figure, axes[0])
    return figure
