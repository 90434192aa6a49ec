from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import history, segmented_sample, smooth_noise

import rigdrive
from rigdrive import CycleSample, InputError, RigdriveWarning, SNCurve, SpectrumOptions, make_spectrum
from rigdrive.identification.plant import Plant
from rigdrive.spectra.distributions import from_parameters
from rigdrive.spectra.goodness import independence_bound
from rigdrive.spectra.runs import weibull_quantile
from rigdrive.spectra.smoothing import kernel_bandwidth

COUNTED = CycleSample.from_history(history(smooth_noise(1, 30_000) + 2))
METRO = {
    "model": "weibull-normal",
    "parameters": {"shape": 1.882, "scale": 1.949, "mean": 3.150, "deviation": 1.591},
    "cycles": 140_301,
    "label": "upper-edge",
}
METRO_TABLE = [
    [569, 1180, 698, 212, 37, 4, 0, 0],
    [4562, 9468, 5602, 1700, 297, 30, 3, 0],
    [9109, 18905, 11184, 3394, 593, 60, 6, 1],
    [9002, 18683, 11053, 3354, 586, 59, 6, 1],
    [4403, 9138, 5406, 1640, 287, 29, 3, 0],
    [1063, 2207, 1306, 396, 69, 7, 1, 0],
    [126, 262, 155, 47, 8, 1, 0, 0],
    [7, 15, 9, 3, 0, 0, 0, 0],
]


def spectrum(sample=COUNTED, **options):
    return make_spectrum([sample], SpectrumOptions(**options))


def test_the_published_two_dimensional_program():
    with pytest.warns(RigdriveWarning, match="2.4% of the cycles"):
        found = make_spectrum(
            [], SpectrumOptions(**METRO, mean_edges=[0, 0.420, 1.797, 3.173, 4.550, 5.926, 7.303, 8.679, 10.056])
        )
    assert found.table.counts == pytest.approx(np.array(METRO_TABLE), rel=0.002, abs=1)
    assert found.levels.mean == pytest.approx([3.929, 3.929, 3.929, 3.929, 3.927, 3.927, 4.043, 3.862], abs=0.002)
    whole = make_spectrum([], SpectrumOptions(**METRO, mean="none"))
    assert whole.levels.cycles == pytest.approx([29569, 61328, 36264, 11000, 1923, 195, 20, 2], rel=0.002, abs=1)
    assert (whole.levels.amplitude[-1], whole.table.mean_edges[-1]) == pytest.approx((7.250, 10.055), abs=0.001)


def test_other_published_values():
    assert independence_bound(3969) == pytest.approx(4116.7, abs=0.05) and kernel_bandwidth(
        12.5, 5413
    ) == pytest.approx(2.37, abs=0.005)
    assert from_parameters("weibull3", {"location": 720.13, "scale": 531.49, "shape": 0.88}).extreme(
        1e-6
    ) == pytest.approx(11_225, abs=1)


def test_the_segmented_fit_recovers_the_published_set():
    fit = spectrum(CycleSample.of(segmented_sample(0)), model="segmented", slope=3.5).fits[0]
    assert (
        fit.distribution.parameters["inflection"] == pytest.approx(0.925, rel=0.1)
        and fit.r2 > 0.999
        and abs(fit.damage_error) < 0.002
    )


@pytest.mark.parametrize("model, location", [("weibull", 0), ("weibull3", 4)])
def test_fits_allow_for_the_gate(quietly, model, location):
    sample = CycleSample.of(stats.weibull_min(1.6, location, 10).rvs(200_000, random_state=1))
    found = spectrum(sample, model=model, gate=0.15)
    true = stats.weibull_min(1.6, location, 10)
    for share in (0.5, 0.1, 0.001):
        expected = true.isf(share * true.sf(found.omitted["amplitude"]))
        assert found.fits[0].distribution.extreme(share) == pytest.approx(expected, rel=0.02)
    small = sample.amplitude[sample.amplitude < 0.15 * sample.amplitude.max()]
    assert found.omitted["damage_share"] == pytest.approx(np.sum(small**5) / np.sum(sample.amplitude**5))


def test_auto_takes_the_simplest_fit_and_kernels_stay_above_zero():
    sample = CycleSample.of(np.random.default_rng(0).weibull(2, 5000))
    found = spectrum(sample, model="auto")
    kernels = next(fit for fit in found.fits if fit.distribution.model == "kde")
    assert (
        found.model == "weibull"
        and "simplest" in found.reason
        and kernels.distribution.survival(0.0) == 1
        and kernels.r2 > 0.95
    )
    assert found.fits[0].ks == pytest.approx(
        stats.kstest(sample.amplitude, lambda x: 1 - found.fits[0].distribution.survival(x)).statistic, abs=1e-3
    )


def test_warnings_for_a_missed_tail_a_small_sample_and_dependence():
    amplitudes = np.r_[np.random.default_rng(0).weibull(3, 150), np.linspace(3, 4, 3)]
    with pytest.warns(RigdriveWarning) as caught:
        spectrum(CycleSample.of(amplitudes, mean=amplitudes), model="weibull-normal")
    assert all(
        word in " ".join(str(item.message) for item in caught)
        for word in ("too small", "the model 'weibull-normal'", "not independent")
    )


@pytest.mark.parametrize("classes", ["conover", "even", "sturges", "terrell-scott", 64, 2])
@pytest.mark.parametrize(
    "more",
    [
        {},
        {"model": "weibull3", "cycles": 1e6},
        {"factor": 50, "curve": SNCurve(6, 0.6, 1e6, "haibach")},
        {"factor": 50, "curve": SNCurve(6, 0.6, 1e6, "original")},
    ],
)
def test_a_program_holds_its_damage_and_its_extreme(quietly, classes, more):
    found = spectrum(classes=classes, **more)
    assert abs(found.validation()["damage_error"]) < 0.01 and found.levels.amplitude[-1] == pytest.approx(
        found.extrapolated.amplitude.max()
    )
    assert found.levels.cycles.sum() == pytest.approx(found.extrapolated.cycles, rel=0.01)


def test_goodman_cap_distance_and_quantile(quietly):
    sample = CycleSample.of([10, 10], mean=[100, -100])
    for rule, expected in (("goodman", [20, 10 / 1.5]), ("goodman-absolute", [20, 20])):
        assert spectrum(sample, mean=rule, tensile_strength=400, stress_per_load=2).sample.amplitude == pytest.approx(
            expected
        )
    with pytest.raises(InputError, match="at or above the tensile strength"):
        spectrum(sample, mean="goodman", tensile_strength=100)
    capped = spectrum(model="weibull", km=2, goal_km=2000, cap=1.6)
    assert capped.levels.amplitude[-1] == 1.6 and capped.factor == 1000
    cell = stats.weibull_min(3, scale=100)
    assert weibull_quantile(cell.mean(), cell.std(), 0.95) == pytest.approx(cell.ppf(0.95), rel=1e-3)
    runs = [replace(COUNTED, count=COUNTED.count * n) for n in (0.9, 1, 1.1)]
    assert make_spectrum(runs, SpectrumOptions(quantile=0.95)).sample.cycles / COUNTED.cycles == pytest.approx(
        1.14, abs=0.01
    )


@pytest.mark.parametrize("order", ["low-high-low", "ascending", "descending", "random"])
def test_recounting_the_sine_blocks_gives_the_table_back(order):
    found = spectrum()
    played = rigdrive.block_history(found, rigdrive.block_sequence(found.levels, order, 7))
    cycles = rigdrive.count_cycles(played.data[0], residue="repeat")
    amplitudes, counts = np.unique(cycles.amplitude.round(9), return_counts=True)
    assert amplitudes == pytest.approx(found.levels.amplitude) and counts.tolist() == found.levels.cycles.tolist()


def test_sine_blocks_keep_the_velocity_limit(axle):
    stroke = spectrum(CycleSample.of([150, 20], [3, 50], name="LF_z", unit="mm"))
    drive = rigdrive.block_history(stroke, rigdrive.block_sequence(stroke.levels), axle.profile, frequency=20)
    assert 3500 < np.abs(np.diff(drive.channel("LF_z"))).max() * 409.6 <= 4000
    load = spectrum(CycleSample.of([60, 5], [50, 50], name="LF_Fz", unit="kN"))
    target = rigdrive.block_history(
        load, rigdrive.block_sequence(load.levels, repeats=1), axle.profile, frf=axle.frf, frequency=20
    )
    plant = Plant(axle.profile, axle.frf, target)
    speeds = np.abs(np.diff(plant.inverse(plant.target))).max(axis=1) * 409.6
    assert 0.5 < max(speeds / [channel.max_velocity for channel in axle.profile.drive]) < 1.1
