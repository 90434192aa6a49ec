"""Extrapolation and its confidence, against known truths. Each test prints its figures; see docs/benchmarks.md."""

from dataclasses import replace

import numpy as np
import pytest
import roads
from scipy import stats
from support import history, segmented_sample, shared

import rigdrive
from rigdrive import CycleSample, SpectrumOptions, make_spectrum

pytestmark = pytest.mark.usefixtures("quietly")
TRIALS = 100


def figures(values):
    amplitude = CycleSample.from_history(history(values)).amplitude
    return np.array([np.sum(amplitude**5), amplitude.max()])


def intervals(sample, factor):
    found = make_spectrum([sample], SpectrumOptions(factor=factor)).confidence
    return np.array([found.damage, found.extreme_amplitude]), found.is_long_enough


def coverage(title, trials):
    """`trials` has the intervals of damage and extreme, whether the record was long enough, and the truths."""
    ends, enough, truths = (np.array(column) for column in zip(*trials, strict=True))
    held = ((ends[..., 0] <= truths) & (truths <= ends[..., 1])).mean(axis=0)
    widths = np.median(ends[..., 1] / ends[..., 0], axis=0)
    print(f"\n{title}: held {held.round(2)}, widths {widths.round(1)}, long enough {enough.mean():.0%}", end="")
    return held


@pytest.mark.parametrize("name", ["ncode_belgian_6acc.rsp", "wafo_truck_load.mat"])
def test_a_tenth_against_the_whole(name):
    whole = rigdrive.read(shared(f"data/{name}"))
    whole = whole.select(whole.names[:1])
    truth, tenths = figures(whole.data[0]), [replace(whole, data=part) for part in np.array_split(whole.data, 10, 1)]
    samples = [CycleSample.from_history(tenth) for tenth in tenths]

    def extrapolated(method, number):
        if method == "peaks":
            return figures(rigdrive.extrapolate_history(tenths[number], 10, seed=number).history.data[0])
        levels = make_spectrum([samples[number]], SpectrumOptions(model=method, factor=10)).levels
        return levels.cycles @ levels.amplitude**5, levels.amplitude[-1]

    for method in ("measured", "auto", "kernel-matrix", "peaks"):
        found = np.array([extrapolated(method, number) for number in range(10)])
        ratios = np.quantile(found / truth, [0, 0.5, 1], axis=0).T.round(2).tolist()
        print(f"\n{name} {method}: damage and extreme, lowest, median, highest {ratios}", end="")
        assert (found[:, 0] >= 0.999 * 10 * np.array([s.count @ s.amplitude**5 for s in samples])).all()
    assert (coverage(name, [(*intervals(sample, 10), truth) for sample in samples]) >= 0.8).all()


@pytest.mark.parametrize("road", roads.ROADS)
@pytest.mark.parametrize("samples", [3000, 30_000])
def test_coverage_on_long_records(road, samples):
    trials = []
    for seed in range(TRIALS):
        generator = np.random.default_rng([seed, samples])
        sample = CycleSample.from_history(history(road(generator, samples)))
        trials.append((*intervals(sample, 30), figures(road(generator, 30 * samples))))
    assert (coverage(f"{road.__name__}, {samples} samples", trials) >= 0.8).all()


@pytest.mark.parametrize("shape", [2, 1, 0.7])
@pytest.mark.parametrize("classes", [None, 32])
def test_coverage_over_a_whole_life(shape, classes):
    law, cycles, factor, trials = stats.weibull_min(shape), 5000, 1e5, []
    for seed in range(TRIALS):
        generator = np.random.default_rng(seed)
        amplitude, count = law.rvs(cycles, random_state=generator), 1
        if classes:
            count, edges = np.histogram(amplitude, classes, (0, 1.01 * amplitude.max()))
            amplitude = (edges[1:] + edges[:-1]) / 2
        truth = factor * cycles * law.moment(5), law.isf(generator.exponential() / (factor * cycles))
        trials.append((*intervals(CycleSample.of(amplitude, count), factor), truth))
    assert (coverage(f"Weibull {shape}, {classes} classes", trials) >= 0.8).all()


def test_coverage_of_the_inflection():
    rows = rigdrive.route_quality([CycleSample.of(segmented_sample(seed, 50_000)) for seed in range(40, 80)], [1] * 40)
    low, high = (np.array([row[f"inflection_{end}"] for row in rows]) for end in ("low", "high"))
    held, apart = np.mean((low < 0.925) & (high > 0.925)), 1 - np.mean([len(row["alike"]) for row in rows]) / 39
    print(f"\ninflection: held {held:.0%}, median {np.median(low):.2f} to {np.median(high):.2f}, apart {apart:.1%}")
    assert held >= 0.8
