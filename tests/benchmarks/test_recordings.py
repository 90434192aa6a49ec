"""Good recordings from independent rigs are taken in silence, whatever the recorder's clock."""

import numpy as np
import pytest
from lab import own_clock
from support import referee

import rigdrive

RIGS = ["linear", "axle", "warming", "manoeuvres", "hysteresis", "load-frame", "wishbone"]
FIXED_GAIN = {"method": "fixed-gain", "gain": 0.7}


@pytest.mark.parametrize("name", RIGS)
@pytest.mark.parametrize("seed, options", [(3, {}), (4, {}), (0, FIXED_GAIN)])
def test_no_good_recording_of_the_fleet_is_refused_or_warned_of(fleet, tmp_path, name, seed, options):
    result = fleet(name, tmp_path, seed).iterate(seed, 10, **options)
    plays = rigdrive.Iteration(tmp_path / f"road{seed}").status().plays
    print(f"\n{name} seed {seed} {options}: {result | {'error': np.round(result['error'], 4).tolist()}}", end="")
    assert result["good_recordings_refused"] == 0 and not any(play["own_clock"] for play in plays)


@pytest.mark.parametrize(
    "case",
    [
        (0.6, 1),
        (1.0, 2),
        (1.0, 5, "--specimen", 3),
        (0.7, 4, "--untriggered", "--specimen", 4),
        (0.6, 0, "--corners", 2),
    ],
)
def test_no_good_recording_of_the_referee_is_refused_or_warned_of(tmp_path, case):
    made = referee("make", tmp_path / "case", "--level", case[0], "--seed", *case[1:])
    profile = rigdrive.load_profile(made["profile"])
    noise = rigdrive.make_noise(profile)
    frf = rigdrive.identify([(noise, rigdrive.play(noise, profile))], profile)
    options = rigdrive.IterationOptions(tolerance=0)
    status = rigdrive.Iteration.start(tmp_path / "loop", rigdrive.read(made["target"]), frf, profile, options).run(10)
    assert len(status.plays) == 10 and not any(play["own_clock"] for play in status.plays)


@pytest.mark.parametrize("name", ["axle", "load-frame", "manoeuvres"])
def test_a_recorder_with_its_own_clock_beside_a_triggered_one(fleet, tmp_path, name):
    trial, errors = fleet(name, tmp_path, 1), {}
    rig, noise = trial.rig, rigdrive.make_noise(trial.profile, seconds=2 * trial.rig.seconds)
    target, options = trial.history(rig.field_record(1, 10_001)), rigdrive.IterationOptions(tolerance=0)
    for clock in (None, (0.0, 0), (0.1, 0), (0.45, 0), (0.0, 200), (0.3, -200)):
        lags = iter([300.37, 40 + (clock or [0])[0], *np.random.default_rng(5).uniform(20, 300, 9)])

        def recorded(drive, play, clock=clock, lags=lags):
            response = rig.play(drive.data, play, 1)
            return trial.history(own_clock(response, next(lags), clock[1]) if clock else response)

        frf = rigdrive.identify([(noise, recorded(noise, 0))], trial.profile)
        loop = rigdrive.Iteration.start(tmp_path / f"{len(errors)}", target, frf, trial.profile, options)
        for play in range(1, 11):
            status = loop.step(recorded(rigdrive.read(loop.status().to_dict()["next_drive"]["path"]), play))
        errors[clock] = status.best["worst_rms_error"]
    print(
        f"\n{name}, by first fraction and ppm: " + ", ".join(f"{clock} {error:.2%}" for clock, error in errors.items())
    )
    assert max(errors.values()) < min(0.01, 1.5 * errors[None])
