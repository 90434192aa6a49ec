"""Plays and lengths, by the independent referee where it is at hand. Each test prints its figures."""

import numpy as np
import pytest
from scipy import signal
from support import belgian_job, fsm_pairs, referee, share_outside, shared

import rigdrive
from rigdrive.jobs.demo import wheel_loads

pytestmark = pytest.mark.filterwarnings("ignore::rigdrive.errors.RigdriveWarning")


def identified(profile):
    noise = rigdrive.make_noise(profile)
    return rigdrive.identify([(noise, rigdrive.play(noise, profile))], profile)


def noise_floor(drive, profile, target):
    """The worst channel's RMS difference in the band between two plays of one drive, over the target's RMS."""
    reseeded = profile.model_copy(update={"simulator": profile.simulator.model_copy(update={"seed": 99})})
    first, second = (rigdrive.play(drive, rig).data for rig in (profile, reseeded))
    band_pass = signal.butter(4, profile.band, "bandpass", fs=profile.sample_rate, output="sos")
    return (signal.sosfilt(band_pass, first - second).std(axis=1) / target.data.std(axis=1)).max()


CASES = [(0.6, seed, [], {5: 0.03, 10: 0.009}) for seed in range(3)] + [
    (1.0, seed, [], {10: 0.008, 25: 0.005}) for seed in range(3)
]
CASES += [(0.6, 0, ["--corners", 4], {10: 0.012})] + [
    (0.7, seed, ["--untriggered", "--specimen", seed], {10: 0.013}) for seed in (3, 4, 5)
]


@pytest.mark.parametrize("level, seed, more, goals", CASES)
def test_iteration_on_the_referee(tmp_path, level, seed, more, goals):
    case = referee("make", tmp_path / "case", "--level", level, "--seed", seed, *more)
    profile, target = rigdrive.load_profile(case["profile"]), rigdrive.read(case["target"])
    iteration = rigdrive.Iteration.start(
        tmp_path / "loop", target, identified(profile), profile, rigdrive.IterationOptions(tolerance=0)
    )
    errors = {}
    for plays in goals:
        status = iteration.run(plays - len(iteration.status().plays))
        iteration.export(tmp_path / "final.drv", force=True)
        score = referee("score-drive", case["target"], tmp_path / "final.drv", *more[1:] * ("--specimen" in more))
        errors[plays] = score["worst_rms_error"]
    wanted = target.data - target.data.mean(axis=1, keepdims=True)
    responses = [iteration.response(play["number"]).data for play in status.plays]
    overshoot = max(
        (np.maximum(r.max(1) - wanted.max(1), wanted.min(1) - r.min(1)) / np.ptp(wanted, axis=1)).max()
        for r in responses
    )
    print(
        f"\nlevel {level} seed {seed} {more}: {errors}, damage {min(score['damage_ratio'])} to "
        f"{max(score['damage_ratio'])}, overshoot {overshoot:.2f}"
    )
    assert all(errors[plays] <= goal for plays, goal in goals.items()) and overshoot <= 0.15


@pytest.mark.parametrize("rig", ["axle-5", "axle-6", "axle-two-corner", "four-poster", "six-poster"])
def test_adaptive_law_beside_fixed_gains(tmp_path, rig):
    profile = rigdrive.load_profile(rig)
    loads = np.vstack([wheel_loads(60, seed, profile.sample_rate).data for seed in (1, 2)])[: len(profile.response)]
    if "poster" in rig:
        loads = np.diff(loads, 2) / np.diff(loads, 2).std(axis=1, keepdims=True)
    elif rig == "axle-6":
        loads[5] *= 0.3
    target, frf, errors = (
        rigdrive.TimeHistory(loads, profile.sample_rate, profile.response_names, profile.response_units),
        identified(profile),
        {},
    )
    for gain in (None, 0.3, 0.5, 0.7, 1.0):
        options = rigdrive.IterationOptions(method="fixed-gain" if gain else "adaptive", gain=gain, tolerance=0)
        iteration = rigdrive.Iteration.start(tmp_path / f"{gain}", target, frf, profile, options)
        errors[gain] = np.minimum.accumulate([play["worst_rms_error"] for play in iteration.run(10).plays])
        print(f"\n{rig}, {gain or 'adaptive'}: {np.round(100 * errors[gain], 2)} %", end="")
    floor = noise_floor(iteration.drive(), profile, target)
    print(f"; floor {floor:.2%}", end="")
    assert (errors[None] - np.min(list(errors.values()), axis=0))[4:].max() <= floor


def test_belgian_block_job(tmp_path):
    status = rigdrive.run_job(belgian_job(tmp_path)).iterations["Belgian block"].status()
    print(f"\nBelgian block: {status.verdict()}")
    assert status.best["worst_rms_error"] < 0.1


def test_measured_mirror():
    frf = rigdrive.identify(fsm_pairs("train"))
    errors = np.array(
        [(frf.predict(u, periodic=True).data - y.data).std(axis=1) / y.data.std(axis=1) for u, y in fsm_pairs("test")]
    )
    print(f"\nfsm, worst test record by channel: {errors.max(axis=0).round(4)}")
    assert errors.max() < 0.05


@pytest.mark.parametrize(
    "seed, lengths", [(0, (0.39, 0.5)), (1, (0.26, 0.37)), (2, (0.22, 0.31)), (None, (0.72, 0.86))]
)
def test_editing_on_the_referee(tmp_path, seed, lengths):
    path = (
        shared("data/ncode_belgian_6acc.rsp") if seed is None else referee("make", tmp_path, "--seed", seed)["target"]
    )
    for method, retain, length in (("rp", 0.95, lengths[0]), ("rp", 0.99, lengths[1]), ("rainflow", 0.95, None)):
        edit = rigdrive.accelerate(rigdrive.read(path), rigdrive.EditOptions(method=method, retain=retain))
        rigdrive.write(edit.history, tmp_path / "short.rsp", force=True)
        score = referee("score-edit", path, tmp_path / "short.rsp", "--seed", 7)
        print(
            f"\nseed {seed} {method} {retain}: {list(score.values())}, "
            f"own search {edit.comparison.directions.lowest.damage_ratio:.4f}",
            end="",
        )
        if length:
            assert score["length_ratio"] <= length and score["damage_kept_worst_direction"] >= retain - 0.002
            assert (
                score["octave_shape_db"] <= 2
                and score["extreme_error_over_range"] == 0
                and score["steepest_step_ratio"] <= 1.1
            )


@pytest.mark.parametrize(
    "source, seed", [("road", 0), ("road", 1), ("road", 2), ("referee", 0), ("referee", 1), ("referee", 2)]
)
def test_joins_for_a_rig(tmp_path, source, seed):
    record = (
        wheel_loads(seed=seed)
        if source == "road"
        else rigdrive.read(referee("make", tmp_path, "--seed", seed)["target"])
    )
    plain, fit = (
        rigdrive.accelerate(record, rigdrive.EditOptions(bands=bands)).history
        for bands in ({}, rigdrive.load_profile("axle-5").response_bands)
    )
    own, before, after = map(share_outside, (record, plain, fit))
    longer = fit.samples / plain.samples - 1
    print(
        f"\n{source} {seed}: {own.max():.1%} outside, {before.max():.1%} edited, "
        f"{after.max():.1%} for the rig, {longer:+.1%}",
        end="",
    )
    assert (after**2 - own**2 < 0.02**2).all() and longer <= 0.05
