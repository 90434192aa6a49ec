"""Control from 0 Hz, mixed rigs, and what the user is told where a band starts above 0."""

import json
from dataclasses import replace
from functools import partial

import control
import numpy as np
import pytest
import whole_rigs as rigs
from lab import identified, own_clock, road
from scipy import ndimage, signal
from support import bench, bench_loads, history, looped_damage, played_motion
from whole_rigs import RATE, Trial, error_of, force_rig, levels, mixed_rig, rough, whole_bench

import rigdrive
from rigdrive import InputError, Iteration, RigdriveWarning

PLATEAUS = levels(40e3, 65e3, 40e3)[None]
MANOEUVRE = levels(5, 20, -10, 8)
AWAY_FROM_REST = rigs.springs(np.array([MANOEUVRE, -MANOEUVRE / 2]) + 3 * rough(2, len(MANOEUVRE)))[:, 100:]
MIXED = rigs.cell_and_accelerometer(np.outer([1, 0], MANOEUVRE) + 3 * rough(2, len(MANOEUVRE), (1.5, 10)))[:, 100:]


def simulated(profile, drive):
    return rigdrive.play(history(drive, RATE, profile.drive_names, profile.drive_units), profile).data


def force_trial(**keys):
    return Trial(force_rig(**keys), partial(simulated, force_rig()))


def slow(drive):
    return np.abs(ndimage.gaussian_filter1d(drive, RATE)).max()


@pytest.fixture(scope="module")
def force_frf():
    return force_trial().identified()


@pytest.fixture(scope="module")
def springs_frf():
    return Trial(whole_bench(), rigs.springs).identified()


def force_target(values):
    return history(values, RATE, ["F"])


# Profiles, noise and identification


@pytest.mark.parametrize("kind", ["drive", "response"])
@pytest.mark.parametrize(
    "band, is_valid",
    [((0.0, 20.0), True), ((1.0, 9.0), True), ((0.5, 9.0), False), ((0.0, 21.0), False), ((-1.0, 9.0), False)],
)
def test_a_channels_band_lies_inside_the_rigs_or_starts_at_0(kind, band, is_valid):
    if is_valid:
        assert getattr(bench(**{kind: {"band": band}}), kind)[1].band == band
    else:
        with pytest.raises(ValueError, match="band"):
            bench(**{kind: {"band": band}})


def test_a_response_from_0_hz_needs_a_drive_from_0_hz():
    keys = force_rig().model_dump(exclude_defaults=True)
    keys["drive"][0]["band"] = (1.0, 20.0)
    with pytest.raises(ValueError, match="response 'F': its band starts at 0, but no drive's does"):
        rigdrive.Profile(**keys)


def test_noise_reaches_0_hz_only_on_drives_whose_band_does():
    noise = rigdrive.make_noise(mixed_rig(travel=(2.0, 8.0)), seconds=200)
    frequency, density = signal.welch(noise.data, RATE, nperseg=2048)
    lowest, middle, high = (
        density[:, (frequency > a) & (frequency < b)].mean(axis=1) for a, b in ((0.1, 0.3), (1.2, 2), (11, 18))
    )
    assert lowest[0] == pytest.approx(middle[0], rel=0.3)
    assert max(lowest[1], high[1]) < 1e-4 * middle[1]


def test_the_frf_is_right_down_to_0_hz():
    creeping = control.tf([900, 2000], [1, 2]) * control.tf([90], [1, 90])
    exact = control.sample_system(creeping, 1 / RATE, "tustin")
    frf = Trial(
        force_rig(), lambda drive: 40e3 + signal.lfilter(exact.num[0][0], exact.den[0][0], drive - 40)
    ).identified()
    frequency = np.array([0.0, 0.1, 0.3, 1.0, 10.0])
    assert frf.at(frequency)[:, 0, 0] == pytest.approx(exact(np.exp(2j * np.pi * frequency / RATE)), rel=0.01)


def test_a_drives_own_band_leaves_the_frf_of_the_others_whole():
    frf = Trial(mixed_rig(travel=(1.0, 8.0)), rigs.cell_and_accelerometer).identified()
    assert abs(frf.at(np.array([0.0, 0.2]))[:, 0, 0]) == pytest.approx(1000, rel=0.01)
    assert rigdrive.assess(frf).usable_band == (0, 20)


def test_noise_for_a_band_above_0_is_refused_for_a_rig_from_0():
    noise = rigdrive.make_noise(bench(), seconds=60)
    with pytest.raises(InputError, match="'x', 'z' have no power there; make new noise"):
        rigdrive.identify([(noise, bench_loads(*rigs.springs(noise.data)[::-1]))], whole_bench())


def test_an_frf_for_a_band_above_0_is_refused_for_a_rig_from_0(tmp_path):
    with pytest.raises(InputError, match="identified from 1 Hz, but the rig is controlled from 0 Hz"):
        Iteration.start(tmp_path / "loop", road(), identified(), whole_bench())


def test_a_force_controlled_axis_holds_its_command_in_spite_of_friction_and_hardening():
    response = simulated(force_rig(noise=0.0), np.r_[levels(40, 75, 40), 40][None])
    assert response[0, round(5 * RATE)] == pytest.approx(75e3, rel=1e-4)


# Replication


@pytest.mark.parametrize("method, plays", [("adaptive", 6), ("fixed-gain", 8)])
def test_a_force_actuator_plays_40_65_40_kn(tmp_path, force_frf, method, plays):
    options = rigdrive.IterationOptions(method=method, tolerance=0.008)
    loop = Iteration.start(tmp_path / "loop", force_target(PLATEAUS), force_frf, force_rig(), options)
    assert loop.run(plays).converged
    loop.export(tmp_path / "final.drv")
    response = rigdrive.play(rigdrive.read(tmp_path / "final.drv"), force_rig()).data
    assert error_of(response, PLATEAUS) < 0.01
    assert rigs.aligned(response, PLATEAUS)[0, [128, 576, 1024]] == pytest.approx([40e3, 65e3, 40e3], rel=0.005)


def test_the_mean_counts_in_the_error_and_the_levels_are_absolute(tmp_path):
    trial, target = force_trial(), PLATEAUS + 20e3
    came = rigs.aligned(trial.iterated(tmp_path / "loop", target, 1)[1], target - (target - 40e3) / 2)
    (play,) = trial.loop.status().plays
    assert play["worst_rms_error"] == pytest.approx(np.sqrt(np.mean((came - target) ** 2)) / target.std(), rel=0.01)
    keys = [f"{side}_{key}" for side in ("target", "rig") for key in ("mean", "min", "max")]
    expected = [measure(values) for values in (target, came) for measure in (np.mean, np.min, np.max)]
    assert [play["levels"][0][key] for key in keys] == pytest.approx(expected, rel=1e-3)


def test_a_target_away_from_rest_is_reached_by_ramps(tmp_path):
    drives, response = Trial(whole_bench(), rigs.springs).iterated(tmp_path / "loop", AWAY_FROM_REST, 6)
    assert (error_of(response, AWAY_FROM_REST) < 0.01).all()
    assert np.abs(drives[-1][:, :20]).max() < 0.05 and np.abs(drives[-1][:, -20:]).max() < 0.05


def test_a_slow_target_beside_a_channel_that_is_held_still_on_a_rig_with_friction(tmp_path):
    def respond(drive):
        sliding = signal.lfilter([0.2], [1, -0.8], np.tanh(np.diff(drive, prepend=0) * RATE / 0.5))
        return rigs.springs(drive) + np.array([[600, 0], [200, 400]]) @ sliding

    target = np.outer([1, 0], levels(0, 12e3, 0)) + np.random.default_rng(0).normal(0, 5, (2, 1152))
    trial = Trial(whole_bench(), respond)
    trial.iterated(tmp_path / "loop", target, 7)
    errors = [play["channels"][0]["rms_error"] for play in trial.loop.status().plays]
    assert errors[1] < 0.85 * errors[0] and errors[-1] < 0.05


def test_a_braking_event_keeps_its_damage(tmp_path):
    target = road().data + np.outer([1, 0], levels(0, -20e3, 0, 0))
    response = Trial(whole_bench(), rigs.springs).iterated(tmp_path / "loop", target, 9)[1]
    assert looped_damage(response[0]) == pytest.approx(looped_damage(target[0]), rel=0.03)


@pytest.mark.parametrize("limit", [40.0, 400.0])
def test_ramps_take_a_quarter_of_the_velocity_limit(tmp_path, force_frf, limit):
    keys = force_rig().model_dump(exclude_defaults=True)
    keys["drive"][0]["max_velocity"] = limit
    options = rigdrive.IterationOptions(method="fixed-gain", gain=1.0)
    Iteration.start(tmp_path / "loop", force_target(np.full(400, 100e3)), force_frf, rigdrive.Profile(**keys), options)
    (drive,) = rigdrive.read(tmp_path / "loop/drive_001.drv").data
    assert drive.max() == pytest.approx(100, rel=0.02) and drive[[0, -1]] == pytest.approx(40, abs=0.01)
    assert np.abs(played_motion(ndimage.uniform_filter1d(drive, 9), RATE, 1)).max() < 0.26 * limit


def test_a_new_velocity_limit_keeps_the_time_axis(tmp_path, force_frf):
    loop = Iteration.start(tmp_path / "loop", force_target(PLATEAUS + 30e3), force_frf, force_rig())
    loop.run(2)
    keys = force_rig().model_dump(exclude_defaults=True)
    keys["drive"][0]["max_velocity"] = 100.0
    loop.adjust(profile=rigdrive.Profile(**keys))
    assert Iteration(tmp_path / "loop").run(6).converged


def test_a_constant_load_is_held(tmp_path):
    trial = force_trial()
    response = trial.iterated(tmp_path / "loop", np.full((1, 600), 60e3), 6)[1]
    assert response[0, trial.loop.plant.span] == pytest.approx(60e3, rel=0.002)


@pytest.mark.parametrize(
    "target", [PLATEAUS, np.interp(np.arange(1800), [500, 600, 1200, 1300], [40e3, 65e3, 65e3, 40e3])[None]]
)
def test_a_slow_target_is_found_in_an_untriggered_recording_with_an_offset(tmp_path, target):
    generator = np.random.default_rng(0)

    def respond(drive):
        response = simulated(force_rig(noise=0.0), drive) - 40e3
        recorded = own_clock(response, generator.uniform(50, 300), 100)
        return recorded + generator.normal(40e3, 10, recorded.shape) + 900

    response = Trial(force_rig(), respond).iterated(tmp_path / "loop", target, 6)[1]
    assert error_of(response - 900, target) < 0.01


@pytest.mark.parametrize("missing, is_refused", [(30, False), (50, True)])
def test_a_recording_must_hold_the_level_at_rest(tmp_path, springs_frf, missing, is_refused):
    loop = Iteration.start(tmp_path / "loop", bench_loads(*AWAY_FROM_REST[::-1]), springs_frf, whole_bench())
    late = bench_loads(*rigs.springs(rigdrive.read(tmp_path / "loop/drive_001.drv").data)[::-1, missing:])
    if is_refused:
        with pytest.raises(InputError, match="lacks the level at rest"):
            loop.step(late)
    else:
        assert loop.step(late).plays[0]["lag"] == pytest.approx(-missing / RATE, abs=0.005)


@pytest.mark.parametrize(
    "fault, message",
    [
        (lambda data: data[::-1], "looks like"),
        (lambda data: data * [[1], [-1]], "sign flipped"),
        (lambda data: data * [[1], [0.5]], "times as much"),
        (lambda data: data[:, np.minimum(np.arange(data.shape[1]), 900)] + rough(2, data.shape[1]), "rig stopped"),
    ],
)
def test_faulty_recordings_are_refused_from_0_hz_too(tmp_path, springs_frf, fault, message):
    loop = Iteration.start(tmp_path / "loop", bench_loads(*AWAY_FROM_REST[::-1]), springs_frf, whole_bench())
    with pytest.raises(InputError, match=message):
        loop.step(bench_loads(*fault(rigs.springs(rigdrive.read(tmp_path / "loop/drive_001.drv").data))[::-1]))


# Mixed rigs


@pytest.mark.parametrize(
    "profile, method",
    [
        (mixed_rig(), "adaptive"),
        (mixed_rig((1.0, 20.0), (0.0, 20.0), None), "fixed-gain"),
        (mixed_rig(travel=(1.0, 20.0)), "fixed-gain"),
    ],
)
def test_a_load_cell_from_0_hz_beside_an_accelerometer(tmp_path, profile, method):
    drives, response = Trial(profile, rigs.cell_and_accelerometer).iterated(tmp_path / "loop", MIXED, 8, method)
    assert (error_of(response, MIXED) < [0.01, 0.03]).all()
    assert slow(drives[-1][1]) < 0.2 < 15 < slow(drives[-1][0]) and np.abs(drives[-1][1]).max() < 13


def test_an_accelerometer_is_controlled_where_it_is_a_thousand_times_weaker_than_the_load_cell(tmp_path):
    target = rigs.cell_and_accelerometer(np.outer([1, 0], MANOEUVRE) + 3 * rough(2, len(MANOEUVRE), (1.2, 2)))[:, 100:]
    trial = Trial(mixed_rig(), rigs.cell_and_accelerometer)
    assert error_of(trial.iterated(tmp_path / "loop", target, 7, "fixed-gain")[1], target)[1] < 0.06


def test_an_accelerometer_does_not_outvote_a_load_cell_on_the_same_actuator(tmp_path):
    keys = mixed_rig().model_dump(exclude_defaults=True)
    trial = Trial(
        rigdrive.Profile(**keys | {"drive": keys["drive"][:1]}),
        lambda drive: rigs.cell_and_accelerometer(drive * [[1], [0.5]]),
    )
    target = trial.respond(MANOEUVRE + 3 * rough(1, len(MANOEUVRE), (1.5, 10)))[:, 100:]
    assert error_of(trial.iterated(tmp_path / "loop", target, 9, "fixed-gain")[1], target)[0] < 0.01


def test_gravity_on_an_accelerometer_that_was_left_at_0_hz_moves_nothing(tmp_path):
    trial = Trial(mixed_rig(accelerometer=None), rigs.cell_and_accelerometer)
    with pytest.warns(RigdriveWarning, match="'a' shows no static level in the FRF"):
        drives, _ = trial.iterated(tmp_path / "loop", MIXED + [[0], [9.81]], 7)
    assert slow(drives[-1][1]) < 0.5 and trial.loop.status().plays[-1]["worst_rms_error"] < 0.01


@pytest.mark.parametrize("method", ["adaptive", "fixed-gain"])
def test_a_drive_does_not_drift_along_a_motion_that_no_load_cell_sees(tmp_path, method):
    reachable = rigs.free_body(np.array([MANOEUVRE, -MANOEUVRE]) / 2 + 2 * rough(2, len(MANOEUVRE), (3, 10)))[:, 100:]
    drives, _ = Trial(whole_bench(), rigs.free_body).iterated(tmp_path / "loop", reachable + [[500], [-500]], 8, method)
    x, z = drives[-1]
    assert slow(x + z) < 0.02 * slow(x - z)
    # Nor does it swing ever further, in pursuit of the level that no drive can give.
    assert np.std(x + z) < 1.1 * np.std(sum(drives[4]))


@pytest.mark.filterwarnings("ignore:.*outside the control band")
@pytest.mark.parametrize("rig_band", [(0.0, 20.0), (1.0, 20.0)])
def test_an_actuator_stays_in_its_own_band(tmp_path, rig_band):
    profile = bench(band=rig_band, drive={"band": (2.0, 5.0)}, response={"band": (2.0, 5.0)})
    drives, _ = Trial(profile, rigs.springs).iterated(tmp_path / "loop", road().data, 5)
    frequency, power = signal.periodogram(drives[-1][1], RATE)
    assert power[(frequency < 0.9) | (frequency > 5.8)].sum() < 1e-4 * power.sum()


# Mistakes with the preload


@pytest.mark.parametrize("preload, is_refused", [(0.0, True), (38e3, False)])
def test_a_forgotten_preload_is_not_put_on_twice(tmp_path, force_frf, preload, is_refused):
    start = partial(Iteration.start, tmp_path / "loop", force_target(PLATEAUS), force_frf, force_rig(preload=preload))
    if is_refused:
        with pytest.raises(InputError, match="at rest in the noise recording, .* would read 883.*correct `preload`"):
            start()
    else:
        assert start().status().next_drive


@pytest.mark.parametrize("mean, is_refused", [(1900, True), (2100, False)])
def test_a_target_without_its_mean_does_not_take_the_preload_off(tmp_path, force_frf, mean, is_refused):
    start = partial(
        Iteration.start, tmp_path / "loop", force_target(PLATEAUS - PLATEAUS.mean() + mean), force_frf, force_rig()
    )
    if is_refused:
        with pytest.raises(InputError, match="as if it had been removed"):
            start()
        with pytest.warns(RigdriveWarning, match="as if it had been removed"):
            start(accept=True)
    else:
        assert start().status().next_drive


def test_a_large_static_level_is_not_implausible_beside_the_noise(tmp_path, force_frf):
    assert Iteration.start(tmp_path / "loop", force_target(PLATEAUS + 45e3), force_frf, force_rig()).status().next_drive


def test_the_preload_of_an_absolute_response_cannot_change(tmp_path, force_frf):
    loop = Iteration.start(tmp_path / "loop", force_target(PLATEAUS), force_frf, force_rig())
    with pytest.raises(InputError, match="another preload is another target"):
        loop.adjust(profile=force_rig(preload=41e3))


# A band above 0


def with_fz(change):
    return replace(road(), data=road().data + np.outer([0, 1], change))


def test_a_mean_that_is_not_played_is_named_and_changes_no_drive(lab, tmp_path):
    Iteration.start(tmp_path / "plain", road(), identified(), bench())
    with pytest.warns(
        RigdriveWarning, match=r"mean of 'Fz', 3000\d N, will not be reproduced.*`preload`.*band = \[0.0, 20.0\]"
    ):
        lab.start(options=rigdrive.IterationOptions(), target=with_fz(30e3 - road().data[1].mean() + 1))
    assert np.array_equal(lab.waiting().data, rigdrive.read(tmp_path / "plain/drive_001.drv").data)


@pytest.mark.parametrize("share, is_named", [(0.045, False), (0.055, True)])
def test_a_mean_is_named_from_a_twentieth_of_the_range(lab, recwarn, share, is_named):
    lab.start(
        bench(response={"preload": 20e3}), target=with_fz(20e3 - road().data[1].mean() + share * np.ptp(road().data[1]))
    )
    assert any("mean of 'Fz'" in str(item.message) for item in recwarn) == is_named


@pytest.mark.usefixtures("quietly")
def test_tables_json_and_report_give_the_absolute_loads(lab, cli):
    target = with_fz(30e3)
    lab.start(bench(response={"preload": 10e3}), rigdrive.IterationOptions(tolerance=0.7), 1, target)
    status = cli("iterate", "status", lab.folder, "--json").json
    level, came = status["plays"][0]["levels"][1], rigdrive.read(lab.folder / "recording_001.h5").data[1]
    assert [level["target_min"], level["rig_max"]] == pytest.approx([target.data[1].min(), 10e3 + came.max()], abs=20)
    assert "Caution: the mean is not reproduced on Fz" in status["verdict"]
    assert f"{level['target_max']:.0f}" in cli("iterate", "status", lab.folder, "--report", "page.html").out
    assert "Absolute loads of drive 1" in (lab.home / "page.html").read_text(encoding="utf-8")


def test_the_damage_of_a_braking_event_below_the_band_is_named(lab):
    braking = levels(0, -30e3, 0, 0)
    target = with_fz(braking - braking.mean())
    with pytest.warns(RigdriveWarning, match=r"\d+% of the damage of 'Fz'.*band = \[0.0, 20.0\]") as caught:
        lab.start(target=target)
    lost = 1 - looped_damage(road().data[1]) / looped_damage(target.data[1])
    assert float(str(caught[0].message).split(": ")[1].partition("%")[0]) == pytest.approx(100 * lost, abs=2)


@pytest.mark.parametrize("peak, is_named", [(49.9e3, False), (50.1e3, True)])
def test_an_absolute_peak_beyond_max_load_is_named(lab, recwarn, peak, is_named):
    lab.start(target=with_fz(peak - road().data[1].max()))
    assert any("'Fz' reaches 50100 N" in str(item.message) for item in recwarn) == is_named


def test_a_folder_without_stored_levels_gets_them_from_its_files(lab):
    levels_then = lab.start(plays=1).status().plays[0]["levels"]
    stored = json.loads((lab.folder / "iteration.json").read_text())
    del stored["plays"][0]["levels"], stored["ramp"]
    (lab.folder / "iteration.json").write_text(json.dumps(stored))
    assert Iteration(lab.folder).status().plays[0]["levels"] == levels_then
