"""The adaptive law on rigs of many kinds, by the fleet's own scores. Each test prints its figures."""

import numpy as np
import pytest
from support import sine_blocks

import rigdrive

# The error that is to be reached within so many plays.
GOALS = {
    "linear": {4: 0.01},
    "axle": {5: 0.02, 10: 0.006},
    "load-frame": {5: 0.02, 10: 0.006},
    "hysteresis": {6: 0.02, 10: 0.006},
    "manoeuvres": {5: 0.02, 8: 0.006},
    "wishbone": {10: 0.05},
    "warming": {},
}
HARD_RIGS = ["lift-off", "ringing", "beyond lift-off", "slow rams"]


def shown(label, result):
    errors = " ".join(f"{100 * error:.2f}" for error in result["error"])
    print(
        f"\n{label}: {errors} %; floor {result['floor']:.2%}, overshoot {result['overshoot']:.0%}, "
        f"damage {result['damage_ratio']:.2f}, {result['good_recordings_refused']} refused",
        end="",
    )
    return result


def assert_safe_and_true(result, overshoot=0.15):
    assert result["overshoot"] <= overshoot and 0.8 <= result["damage_ratio"] <= 1.25
    assert result["good_recordings_refused"] == 0


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", GOALS)
def test_a_first_and_a_second_road(fleet, tmp_path, name, seed):
    trial = fleet(name, tmp_path, seed)
    first = shown(f"{name} {seed}", trial.iterate(seed, 10))
    assert not any(play["own_clock"] for play in rigdrive.Iteration(tmp_path / f"road{seed}").status().plays)
    if name not in ("wishbone", "warming"):
        second = shown(f"{name} {seed}, second road", trial.iterate(seed + 100, 3))
        assert min(second["error"]) <= 0.02
        assert_safe_and_true(second)
    if name == "warming":
        assert max(first["error"][7:]) <= 1.5 * first["floor"]
    assert all(min(first["error"][:plays]) <= goal for plays, goal in GOALS[name].items())
    assert_safe_and_true(first, 0.25 if name == "wishbone" else 0.15)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", HARD_RIGS)
def test_from_play_5_on_no_fixed_gain_is_ahead(fleet, tmp_path, quietly, name, seed):
    def iterated(gain):
        options = {"method": "fixed-gain", "gain": gain} if gain else {}
        result = fleet(name, tmp_path / f"{gain}", seed).iterate(seed, 10, **options)
        return shown(f"{name} {seed}, {gain or 'adaptive'}", result)

    ours = iterated(None)
    fixed = np.min([iterated(gain)["error"] for gain in (0.3, 0.5, 0.7)], axis=0)
    behind = np.minimum.accumulate(ours["error"]) - np.minimum.accumulate(fixed)
    assert behind[4:].max() <= ours["floor"]
    assert_safe_and_true(ours)


@pytest.mark.parametrize("frequency", [1, 2, 5, 10, 15])
@pytest.mark.parametrize("method", ["adaptive", "fixed-gain"])
def test_a_block_program(axle, tmp_path, quietly, method, frequency):
    target = sine_blocks(axle.profile, [(15e3, 10), (8e3, 40)], frequency)
    options = rigdrive.IterationOptions(method=method, tolerance=0)
    status = rigdrive.Iteration.start(tmp_path, target, axle.frf, axle.profile, options).run(10)
    print(f"\n{method} at {frequency} Hz: {[round(100 * play['worst_rms_error'], 2) for play in status.plays]}", end="")
    assert status.best["worst_rms_error"] <= 0.03
