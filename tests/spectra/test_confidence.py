"""Confidence intervals against long records whose truth is known. The benchmarks have more roads and trials."""

from dataclasses import replace

import numpy as np
import pytest
import roads
from scipy import stats
from support import history

import rigdrive
from rigdrive import CycleSample, SNCurve, SpectrumOptions, make_spectrum
from rigdrive.fatigue.damage import DamageRule
from rigdrive.reports.sections import section_of
from rigdrive.spectra.confidence import confidence

pytestmark = pytest.mark.usefixtures("quietly")


def counted(road, samples, seed=0):
    return CycleSample.from_history(history(road(np.random.default_rng(seed), samples)))


def spectrum(*runs, **options):
    return make_spectrum(runs, SpectrumOptions(**options))


@pytest.mark.parametrize("road", [roads.narrow, roads.patchy])
def test_the_intervals_hold_the_truth_in_four_of_five_trials(road):
    held = []
    for seed in range(30):
        found = confidence(counted(road, 10_000, seed), DamageRule(), 10, np.random.default_rng(0))
        truth = counted(road, 100_000, 100 + seed).amplitude
        pairs = ((found.damage, np.sum(truth**5)), (found.extreme_amplitude, truth.max()))
        held.append([low <= value <= high for (low, high), value in pairs])
    assert (np.mean(held, axis=0) >= 0.8).all()


def test_with_many_cycles_the_interval_is_that_of_the_central_limit():
    law, count = stats.uniform(), 100_000
    low, high = spectrum(CycleSample.of(law.rvs(count, random_state=0)), factor=100).confidence.damage
    scatter = np.sqrt((law.moment(10) / law.moment(5) ** 2 - 1) / count)
    assert np.log(high / low) == pytest.approx(2 * 1.645 * scatter, rel=0.5)


def test_cycles_that_come_in_bursts_widen_the_interval():
    mixed = counted(roads.broad, 50_000)
    rank = np.argsort(np.argsort(mixed.amplitude))
    widths = [
        np.diff(spectrum(sample, factor=10).confidence.damage)
        for sample in (mixed, replace(mixed, place=rank / len(rank)))
    ]
    assert widths[1] > 3 * widths[0]


@pytest.mark.parametrize("samples, is_long_enough", [(600, False), (30_000, True)])
def test_it_says_whether_the_record_is_long_enough(samples, is_long_enough):
    found = spectrum(counted(roads.broad, samples), model="weibull", factor=100)
    assert found.to_dict()["confidence"]["is_long_enough"] is is_long_enough
    assert ("The record is long enough" in found.verdict()) is is_long_enough


@pytest.mark.parametrize("samples, passes", [(600, False), (30_000, True)])
def test_a_report_asks_for_attention_if_a_short_record_is_extrapolated(samples, passes):
    assert section_of(spectrum(counted(roads.broad, samples), factor=100)).passed is passes


def test_it_counts_the_cycles_that_carry_the_damage():
    # The damages are 3 * 243, 10 * 32 and 1000 * 1, which make 2049.
    found = spectrum(CycleSample.of([3, 2, 1], [3, 10, 1000]), factor=2).confidence
    assert (found.cycles_for_half, found.cycles_for_90_percent) == (13, 13 + 796)


def test_a_few_cycles_give_no_interval():
    found = spectrum(counted(roads.broad, 100), factor=10)
    assert found.confidence.damage is None and "too short for a confidence interval" in found.verdict()


def test_a_table_gets_an_interval_only_if_it_is_extrapolated():
    table = CycleSample.of([1, 3, 5, 7], [5000, 900, 80, 4])
    assert spectrum(table).confidence is None
    assert "taken as independent" in spectrum(table, factor=10).verdict()


def test_a_cap_bounds_the_extreme():
    assert spectrum(counted(roads.broad, 5000), factor=1e4, cap=4.5).confidence.extreme_amplitude[1] == 4.5


def test_an_extreme_that_is_only_repeated_is_said_to_be_too_low():
    assert "extreme lies under its 90% interval" in spectrum(counted(roads.broad, 5000), factor=1e5).verdict()


def test_the_interval_of_the_life_is_that_of_the_damage():
    found = spectrum(counted(roads.broad, 5000), km=2, goal_km=100, curve=SNCurve(5, 3.0, 1e6)).to_dict()
    low, high = found["confidence"]["damage"]
    assert (found["shortest_life"]["life_km"], found["longest_life"]["life_km"]) == pytest.approx(
        (100 / high, 100 / low)
    )
    assert low < found["measurement_damage"] < high


def test_few_runs_leave_a_quantile_in_doubt():
    run = counted(roads.broad, 30_000)
    alike, unlike = (
        spectrum(*(replace(run, count=run.count * n) for n in shares), quantile=0.95).confidence.damage
        for shares in ((1, 1, 1), (0.8, 1, 1.2))
    )
    assert unlike[1] / unlike[0] > 1.3 * alike[1] / alike[0]


def test_a_quantiles_interval_holds_that_of_whole_runs():
    runs = [counted(roads.broad, 10_000, seed) for seed in range(100)]
    truth = np.quantile([np.sum(run.amplitude**5) for run in runs], 0.95)
    low, high = spectrum(*runs[:5], quantile=0.95).confidence.damage
    assert low < truth < high


def test_a_run_that_is_named_again_is_no_new_evidence():
    run = counted(roads.broad, 2000)
    assert spectrum(*[run] * 10).confidence == spectrum(run, factor=10).confidence


def test_a_lengthened_record_is_no_measurement(cli):
    rigdrive.write(history(roads.broad(np.random.default_rng(0), 2000)), "road.h5")
    cli("extrapolate", "road.h5", "--factor", 20, "-o", "long.h5")
    result = cli("spectrum", "long.h5", "--json")
    assert result.json["confidence"] is None and "is no measurement" in result.err


def test_the_seed_fixes_the_interval(cli):
    rigdrive.write(history(roads.broad(np.random.default_rng(0), 5000)), "road.h5")
    one, same, other = (cli("spectrum", "road.h5", "--seed", n, "--json").json["confidence"] for n in (1, 1, 2))
    assert one == same != other


def test_a_sample_that_is_given_other_cycles_forgets_their_places():
    run = counted(roads.broad, 5000)
    part = replace(run, amplitude=run.amplitude[:99], mean=run.mean[:99], count=run.count[:99])
    assert not spectrum(part, factor=2).confidence.in_blocks
