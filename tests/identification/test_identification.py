from dataclasses import replace

import control
import numpy as np
import pytest
from support import fsm_pairs, history, smooth_noise

import rigdrive
from rigdrive import InputError
from rigdrive.identification.alignment import fine_lag, shifted
from rigdrive.signals.psd import power_density

DELAY = 9
PLANT = control.ss(
    [[-20, 90, 0], [-90, -20, 0], [0, 0, -40]],
    [[60, 5], [0, 30], [10, -80]],
    [[1, 0, 0.4], [0, 300, 100], [0.1, -0.2, 1]],
    [[0.5, 0], [0, 0], [0.2, 0.3]],
).sample(0.005)


def pair(drive):
    response = control.forced_response(PLANT, U=np.pad(drive, ((0, 0), (DELAY, 0)))[:, :-DELAY]).outputs
    return history(drive, 200, ["u0", "u1"], ["mm", "deg"]), history(response, 200)


def assert_exact(frf):
    lines = (frf.frequency > 1) & (frf.frequency < 40)
    z = np.exp(2j * np.pi * frf.frequency[lines] / 200)
    exact = (PLANT(z) * z**-DELAY).transpose(2, 0, 1)
    assert (np.abs(frf.matrix[lines] - exact) / np.abs(exact).max(axis=2, keepdims=True)).max() < 0.02


NOISE = smooth_noise(2, 20_000, cutoff=0.5)


@pytest.mark.parametrize("estimator", ["h1", "h2", "hv"])
def test_magnitude_and_phase_of_a_delayed_non_square_plant(estimator):
    frf = rigdrive.identify([pair(NOISE)], estimator=estimator)
    assert_exact(frf)
    assert max(frf.settings["prediction_error"].values()) < 0.02 and "whole band" in rigdrive.assess(frf).advice[0]


def test_one_actuator_at_a_time():
    assert_exact(rigdrive.identify([pair(NOISE * [[1], [0]]), pair(NOISE * [[0], [1]])]))


def test_untriggered_pairs_are_brought_into_step():
    pairs = [pair(NOISE), pair(NOISE[::-1])]
    late = [
        (u, replace(y, data=np.pad(y.data, ((0, 0), (lag, 900))) + lag))
        for (u, y), lag in zip(pairs, (300, 121), strict=True)
    ]
    assert (
        max(rigdrive.identify(late, checks=[pair(smooth_noise(2, seed=5))]).settings["prediction_error"].values())
        < 0.03
    )


@pytest.mark.parametrize(
    "drive, message", [(NOISE[[0, 0]] * [[1], [2]], "'u0', 'u1' are correlated"), (NOISE * [[1], [0]], "'u1' are dead")]
)
def test_useless_drives_are_named(drive, message):
    with pytest.raises(InputError, match=message):
        rigdrive.identify([pair(drive)])


def test_mismatched_pairs_are_refused():
    drive, response = pair(NOISE)
    with pytest.raises(InputError, match="sample rate is 100"):
        rigdrive.identify([(drive, replace(response, sample_rate=100))])
    with pytest.raises(InputError, match="no channel follows"):
        rigdrive.identify([(drive, pair(smooth_noise(2, 20_000, 7, 0.5))[1])])


@pytest.mark.parametrize("name", ["frf.h5", "frf.uff"])
def test_an_frf_survives_its_files_and_exports_to_control(tmp_path, axle, name):
    rigdrive.write_frf(axle.frf, tmp_path / name)
    found = rigdrive.read_frf(tmp_path / name)
    assert (found.drive_names, found.response_units) == (axle.frf.drive_names, axle.frf.response_units)
    assert all(np.allclose(getattr(found, key), getattr(axle.frf, key)) for key in ("frequency", "matrix", "coherence"))
    assert np.allclose(found.to_control().eval(2 * np.pi * found.frequency[20]), found.matrix[20])


def test_noise_is_white_then_pink_or_shaped_like_the_target(axle):
    frequency, density = power_density(rigdrive.make_noise(axle.profile, border=5, exponent=1).data, 409.6)
    level = [density[0, (frequency > 0.8 * f) & (frequency < 1.2 * f)].mean() for f in (2, 4, 20)]
    assert np.divide(level, level[0]) == pytest.approx([1, 1, 1 / 16], rel=0.25)
    shaped = rigdrive.play(rigdrive.make_noise(axle.profile, target=axle.target, frf=axle.frf), axle.profile)
    assert shaped.data.std(axis=1) == pytest.approx(axle.target.data.std(axis=1), rel=0.35)


def test_the_lag_is_found_to_a_fraction_of_a_sample():
    data = smooth_noise()
    assert fine_lag(data, shifted(data * [[1], [-1]], -123.37, 4500) + 5) == pytest.approx(123.37, abs=0.01)


def test_the_measured_mirror_is_predicted():
    frf = rigdrive.identify(fsm_pairs("train"))
    assert all(
        ((frf.predict(u, periodic=True).data - y.data).std(axis=1) < 0.05 * y.data.std(axis=1)).all()
        for u, y in fsm_pairs("test")
    )
