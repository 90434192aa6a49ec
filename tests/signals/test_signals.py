import numpy as np
import pytest
from scipy import signal
from support import history, shared, smooth_noise

import rigdrive
from rigdrive import InputError, RigdriveWarning
from rigdrive.signals.band import MatrixFilter
from rigdrive.signals.psd import power_density
from rigdrive.signals.units import conversion_factor

TIME = np.arange(10_000) / 500
MIDDLE = slice(2000, -2000)


def tone(frequency):
    return np.sin(2 * np.pi * frequency * TIME + 0.3)


def conditioned(values, step, units=None, **settings):
    return rigdrive.condition(history(values, 500, units=units), [{"step": step, **settings}])


def with_pothole():
    road = smooth_noise(1, 10_000)[0]
    road[5000:5200] += 15 * np.sin(2 * np.pi * 30 * TIME[:200]) * np.exp(-20 * TIME[:200])
    return road


@pytest.mark.parametrize(
    "source, target, factor",
    [
        ("kNm", "N.m", 1000),
        ("g", "m/s2", 9.80665),
        ("mg", "g", 1e-3),
        ("µm/m", "%", 1e-4),
        ("°", "rad", np.pi / 180),
        ("KN", "N", 1000),
        ("lbf", "N", 4.448222),
    ],
)
def test_units_convert(source, target, factor):
    assert conversion_factor(source, target) == pytest.approx(factor)


@pytest.mark.parametrize(
    "source, target", [("N", "mm"), ("", "N"), ("deg", "%"), ("°C", "K"), ("g", "kg"), ("9**9**9", "N")]
)
def test_unlike_units_are_an_error(source, target):
    with pytest.raises(InputError):
        conversion_factor(source, target)


def test_a_history_is_frozen_and_validated():
    values = np.ones((1, 3))
    frozen = history(values)
    values[0, 0] = np.nan
    assert frozen.data[0, 0] == 1 and not frozen.data.flags.writeable
    with pytest.raises(InputError, match="'c0'.*sample 0"):
        history(values)
    with pytest.raises(InputError, match="more than one"):
        history(np.ones((2, 3)), names=["a", "a"])


def test_density_agrees_with_scipy():
    data = smooth_noise(2, 9000)
    assert np.allclose(power_density(data, 100, 512)[1], signal.welch(data, 100, nperseg=512)[1])


def test_a_matrix_filter_delays_without_wrapping_around():
    data = smooth_noise(1, 3000)
    delayed = MatrixFilter(lambda f: np.exp(-2j * np.pi * f * 0.2)[:, None, None], 100, 50, 128)(data)
    assert np.allclose(delayed, np.c_[np.zeros((1, 20)), data[:, :-20]], atol=1e-9)


@pytest.mark.parametrize(
    "step, settings, unwanted",
    [
        ("lowpass", {"frequency": 30}, tone(120)),
        ("highpass", {"frequency": 1}, tone(0.2) + 4),
        ("bandpass", {"band": [1, 30]}, tone(0.2) + tone(120)),
        ("notch", {"frequency": 50}, tone(50) + tone(150)),
        ("detrend", {}, 3 + TIME),
        ("offset", {}, 7),
    ],
)
def test_filters_remove_the_unwanted_without_delay(step, settings, unwanted):
    found = conditioned(tone(8) + unwanted, step, **settings)
    assert np.allclose(found.data[0, MIDDLE], tone(8)[MIDDLE], atol=6e-3) and found.provenance[-1]["operation"] == step


def test_smoothing_has_the_published_weights():
    assert np.allclose(conditioned(35 * np.eye(11)[5], "smooth").data[0, 3:8], [-3, 12, 17, 12, -3])


def test_resampling_keeps_the_band_and_does_not_alias():
    found = conditioned(1000 + tone(60) + tone(140), "resample", rate=204.8)
    assert np.allclose((found.data[0] - 1000 - np.sin(2 * np.pi * 60 * found.time + 0.3))[200:-200], 0, atol=1e-3)
    assert np.array_equal(conditioned(tone(140), "resample", rate=500).data[0], tone(140))


def test_repairs_leave_a_pothole_alone():
    road = with_pothole() + 5
    faulty = road.copy()
    faulty[1000], faulty[2000:2002], faulty[3000:3004] = 20, -9, 0
    with pytest.warns(RigdriveWarning, match="bridged"):
        found = rigdrive.condition(history(faulty, 500), [{"step": "dropouts"}, {"step": "despike"}]).data[0]
    assert np.abs(found - road).max() < 0.3 and np.count_nonzero(found != road) == 7


def test_derived_channels():
    assert conditioned([[1], [2000]], "combine", ["kN", "N"], name="s", sum="3*c0 - c1").data[2] == 1
    assert conditioned([[-100], [0], [50]], "von_mises", name="s", stresses=["c0", "c1", "c2"]).data[
        3
    ] == pytest.approx(-np.sqrt(17500))
    assert (
        conditioned([[-3], [1], [1], [0], [0], [0]], "von_mises", name="s", stresses=[f"c{n}" for n in range(6)]).data[
            6
        ]
        == -4
    )
    assert conditioned([1000], "stress", ["µm/m"], name="s", strain="c0", modulus=210_000).data[1] == pytest.approx(210)
    with pytest.raises(InputError, match="state the unit"):
        conditioned([[1], [2]], "combine", ["N", "N.m"], name="s", sum="c0+c1")


def test_records_join_smoothly_and_merge():
    first, second = history(np.zeros(10)), history(np.ones(10), units=["kN"])
    joined = rigdrive.concatenate([first, second], join=1).data[0]
    assert len(joined) == 120 and joined[-1] == 1000 and np.diff(joined).max() < 16
    with pytest.raises(InputError, match="also has 'c0'"):
        rigdrive.merge([first, second])


def test_info_flags_each_fault_and_no_other():
    road = with_pothole()
    faulty = {
        "": road,
        "clipping": road.clip(-0.6, 20),
        "dead": 0 * road,
        "drift": road + TIME / 5,
        "spikes": road + 9 * (TIME == 3),
        "hum": road + 0.2 * tone(60),
    }
    assert ["".join(row["flags"]) for row in rigdrive.describe(history(list(faulty.values()), 500)).channels] == list(
        faulty
    )


def test_no_false_alarm_on_the_measured_road():
    found = rigdrive.describe(rigdrive.open_stream(shared("data/ncode_belgian_6acc.rsp")))
    assert not any(row["flags"] for row in found.channels) and found.padding["samples"] == 112
