"""What the console does and shows, by its requests."""

import shutil
import threading
from dataclasses import replace

import numpy as np
import pytest
from consoles import Client, until
from lab import RATE, identified, road, scaled
from scipy import signal
from support import FIXTURES, bench, history, looped_cycles

import rigdrive
from rigdrive.console.server import Server
from rigdrive.formats.arrivals import Arrivals


def saved(record, path):
    rigdrive.write(record, path, force=True)
    return path


def values(chart):
    return [np.array(series["values"], float) for series in chart["series"]]


# Views


def test_single_samples_are_the_stored_ones_at_the_targets_time(lab, serve):
    loop = lab.start(bench(response={"preload": 700.0}), plays=2)
    loads, errors = serve(lab.folder).get("charts", view="Response", row=1, play=1, other=2, start=3, end=3.5)
    target = road().data[1, 384:449] - road().data[1].mean() + 700
    first, second = (loop.response(number, absolute=True).data[1, loop.plant.span][384:449] for number in (1, 2))
    assert np.allclose(loads["x"], road().time[384:449]) and np.allclose(values(loads), [target, first, second])
    assert np.allclose(values(errors), [first - target, second - target])


def test_a_target_in_another_unit_is_shown_in_the_rigs(lab, serve):
    lab.start(target=road().matched(["Fz", "Fx"], ["kN", "kN"]))
    (chart,) = serve(lab.folder).get("charts", view="Response", row=0, start=0, end=1)
    assert np.allclose(values(chart)[0], (road().data[0] - road().data[0].mean())[:129])


@pytest.mark.parametrize("seed", range(3))
def test_every_zoom_keeps_the_peaks(tmp_path, serve, seed):
    generator = np.random.default_rng(seed)
    record = history(generator.standard_cauchy(50_000), 100.0)
    console = serve(saved(record, tmp_path / "record.h5"))
    for first, last in np.sort(generator.integers(0, 50_000, (15, 2))):
        (chart,) = console.get("charts", view="Record", start=first / 100 + 1e-6, end=last / 100 - 1e-6, columns=97)
        (shown,), part = values(chart), record.data[0, first : last + 1]
        assert (shown.min(), shown.max()) == (part.min(), part.max()) and len(shown) <= 2 * 98


def test_the_worst_stretch_is_where_the_error_is(lab, serve, quietly):
    bump = 3000 * np.exp(-(((road().time - 7.3) / 0.03) ** 2)) * [[0], [1]]
    lab.start(plays=4).step(lab.recording(lambda data: data + np.pad(bump, ((0, 0), (115, 141)))), accept=True)
    worst = serve(lab.folder).get("worst", view="Response")
    assert worst["row"] == 1 and worst["start"] < 7.3 < worst["end"] == worst["start"] + 2


def test_the_error_by_frequency_is_scipys(lab, serve):
    loop = lab.start(target=road(40), plays=1)
    _, chart = serve(lab.folder).get("charts", view="Spectra", row=0)
    error = loop.response().data[0, loop.plant.span] - road(40).data[0]
    wanted, missed = (signal.welch(each, RATE, nperseg=2048)[1][1:] for each in (road(40).data[0], error))
    assert np.allclose(values(chart)[0], 100 * np.sqrt(missed / wanted))


def test_the_exceedance_is_pylifes(lab, serve):
    lab.start()
    (chart,) = serve(lab.folder).get("charts", view="Exceedance", row=0)
    amplitude, _, count = looped_cycles(road().data[0])
    falling = np.sort(np.repeat(amplitude, (2 * count).astype(int)))[::-2]
    assert np.allclose(values(chart)[0], falling[np.array(chart["x"], int) - 1])


def test_the_drive_is_shown_with_its_limits_and_where_it_is_held_back(lab, serve, quietly):
    waiting = lab.start(bench(drive={"max_velocity": 700.0}), plays=3).status().next_drive
    console, query = serve(lab.folder), {"view": "Drive", "choice": "velocity"}
    (chart,), jumps = console.get("charts", row=1, **query), console.get("outline", **query)["jumps"]
    (peak,) = (peak for peak in waiting["peaks"] if (peak["name"], peak["quantity"]) == ("z", "velocity"))
    assert np.abs(values(chart)).max() == pytest.approx(abs(peak["peak"]), rel=1e-3)
    assert [level["value"] for level in chart["levels"]] == [-700, 700]
    assert jumps[0]["label"] == "z: velocity limit" and jumps[0]["start"] == waiting["held_back"][0]["start"]


def test_every_view_of_a_job_of_the_first_release_answers_and_changes_nothing(tmp_path, serve):
    home = shutil.copytree(FIXTURES / "v1", tmp_path / "v1")
    before, console = {path: path.read_bytes() for path in home.rglob("*.*")}, serve(home / "results")
    views = console.get("summary")["views"]
    for view in views:
        for row, _ in enumerate(console.get("outline", view=view, event="lap")["rows"]):
            assert console.get("charts", view=view, event="lap", row=row)
    assert views == ["Events", "Response", "Spectra", "Exceedance", "Plays", "Drive", "FRF", "Cuts"]
    assert {path: path.read_bytes() for path in home.rglob("*.*")} == before


def test_a_monitor_without_a_target_has_every_view(lab, serve):
    lab.start(bench(response={"monitor": True}), target=road().select(["Fx"]), plays=1)
    console = serve(lab.folder)
    assert all(console.get("charts", view=view, row=1) for view in ("Response", "Spectra", "Exceedance", "FRF"))


# The loop


def test_a_refusal_can_be_accepted_only_where_the_command_line_can(lab, serve):
    lab.start()
    console = serve(lab.folder)
    short = saved(lab.recording(lambda data: data[:, :900]), lab.home / "short.h5")
    assert not console.do("take", fails=True, upload=console.upload(short))["can_accept"]
    assert console.send("accept").status == 409
    clipped = saved(lab.recording(lambda data: data.clip(-4000, 4000)), lab.home / "clipped.h5")
    assert console.do("take", fails=True, upload=console.upload(clipped))["text"].startswith("clipped.h5: ")
    assert "clip" in console.do("accept")["warnings"][0] and len(lab.loop.status().plays) == 1


def test_the_reading_options_apply_to_recordings(lab, serve):
    lab.start()
    console = serve(lab.folder, reading=rigdrive.ReadOptions(channels=["a=Fx", "b=Fz"]))
    console.do("take", upload=console.upload(saved(replace(lab.recording(), names=("a", "b")), lab.home / "r.csv")))
    assert len(lab.loop.status().plays) == 1


def test_after_an_overload_nothing_goes_on_until_it_is_confirmed(lab, serve, monkeypatch):
    lab.start(lab.connect(monkeypatch, lambda data: 30 * data))
    console = serve(lab.folder)
    assert "overload" in console.do("play", fails=True, passes=3)["text"] and len(lab.played) == 1
    orders = [console.send("play", passes=1), console.send("compute"), console.send("rollback", to=0)]
    assert [answer.status for answer in orders] == [409] * 3 and console.waiting_drive().status == 400
    console.do("compute", inspected=True)
    assert console.task() == "play" and len(lab.played) == 1


def test_a_drive_beyond_a_limit_that_was_lowered_is_neither_handed_out_nor_exported(lab, serve):
    lab.start(plays=2)
    console, profile = serve(lab.folder), lab.folder / "profile.toml"
    assert console.waiting_drive().content == (lab.folder / "drive_003.drv").read_bytes()
    profile.write_text(profile.read_text().replace("5000.0", "300.0"))
    assert console.waiting_drive().status == 400 and console.do("export", fails=True)["download"] is None


def test_a_refused_play_of_a_connected_rig_is_accepted_without_another(lab, serve, monkeypatch):
    lab.start(lab.connect(monkeypatch, lambda data: data.clip(-4000, 4000)))
    console = serve(lab.folder)
    console.do("play", fails=True, passes=5)
    assert "Refusal" in console.get("summary")["views"]
    console.do("accept")
    assert len(lab.played) == len(lab.loop.status().plays) == 1


def test_ending_the_console_finishes_the_play_under_way_and_makes_no_other(lab, monkeypatch):
    playing = threading.Event()

    def slow(data):
        playing.set()
        until(server._work.stop.is_set)
        return data

    lab.start(lab.connect(monkeypatch, slow))
    with Server(lab.folder) as server:
        console = Client(server.address)
        console.send("play", passes=5)
        assert playing.wait(60) and console.send("play", passes=1).status == 409
    assert len(lab.played) == len(lab.loop.status().plays) == 1


def test_the_report_is_served_without_scripts(lab, serve):
    lab.start()
    answer = serve(lab.folder).request("GET", "report")
    assert b"Checked by" in answer.content and "script" not in answer.headers["content-security-policy"]


def test_a_new_frf_is_taken_from_an_upload(lab, serve):
    lab.start(plays=1)
    console, new = serve(lab.folder), replace(identified(), matrix=1.05 * identified().matrix)
    rigdrive.write_frf(new, lab.home / "new.h5")
    same = {"method": "fixed-gain", "gain": None, "channel_gains": {}, "tolerance": 0, "damage_window": None}
    told = console.do("retune", **same, band=(1, 20), weights={}, monitors={}, frf=console.upload(lab.home / "new.h5"))
    assert "drive_002.drv is withdrawn" in told["text"] and np.array_equal(lab.loop.plant.frf.matrix, new.matrix)


# Jobs


def by_hand(job):
    rig = job.parent / "rig.toml"
    rig.write_text(rig.read_text().replace('kind = "simulator"', 'kind = "manual"'))


def recorded(console, home, change=lambda data: data):
    (home / "loaded.drv").write_bytes(console.waiting_drive().content)
    response = rigdrive.play(rigdrive.read(home / "loaded.drv"), rigdrive.load_profile(FIXTURES / "v1/rig.toml"))
    return console.upload(saved(replace(response, data=change(response.data)), home / "recorded.rsp"))


def test_a_manual_job_goes_from_its_file_to_its_report(job, serve, quietly):
    by_hand(job)
    console = serve(job.parent)
    console.do("compute")
    console.do("take", upload=recorded(console, job.parent))
    console.do("take", fails=True, upload=recorded(console, job.parent, np.negative))
    assert "Refusal" in console.get("summary")["views"] and console.task() == "record"
    while console.task() == "record":
        console.do("take", upload=recorded(console, job.parent))
    events, _ = console.get("outline", view="Events", event="lap")["tables"]
    worth = rigdrive.run_job(job).mileage.channels[0]["km_per_loop"]
    assert console.task() == "report" and events["cells"][0][:3] == ["lap", "finished", "2"]
    assert float(events["cells"][0][-1]) == pytest.approx(worth, rel=1e-3)


@pytest.mark.parametrize("recordings", [0, 1])
def test_a_manual_job_takes_a_refused_recording_when_it_is_accepted(job, serve, recordings):
    by_hand(job)
    console = serve(job)
    console.do("compute")
    for _ in range(recordings):
        console.do("take", upload=recorded(console, job.parent))
    stopped = recorded(console, job.parent, lambda data: data * (np.arange(data.shape[1]) // 150 != 1))
    assert console.do("take", fails=True, upload=stopped)["can_accept"] and console.waiting_drive().status == 200
    console.do("accept")
    assert f"Play drive {recordings + 1} " in console.get("summary")["step"]["text"]


def test_a_connected_job_plays_only_as_often_as_was_confirmed(job, serve):
    console = serve(job)
    assert console.send("play", passes=1).status == 409
    console.do("compute")
    assert not list(job.parent.glob("results/noise_response.*"))
    console.do("play", passes=2)
    assert len(rigdrive.Iteration(job.parent / "results/lap/iteration").status().plays) == 1


@pytest.mark.parametrize("recordings", [0, 1])
def test_a_job_hands_out_no_drive_that_its_profile_has_not_seen(job, serve, recordings):
    by_hand(job)
    console, rig = serve(job), job.parent / "rig.toml"
    console.do("compute")
    for _ in range(recordings):
        console.do("take", upload=recorded(console, job.parent))
    rig.write_text(rig.read_text().replace("4000.0", "900.0"))
    assert console.waiting_drive().status == 400 and console.task() == "compute"
    console.do("compute")
    (job.parent / "loaded.drv").write_bytes(console.waiting_drive().content)
    assert np.abs(np.diff(rigdrive.read(job.parent / "loaded.drv").data)).max() * 102.4 <= 900


def test_an_overload_in_a_jobs_noise_stands_when_the_console_starts(job, serve, cli):
    rig = job.parent / "rig.toml"
    rig.write_text(rig.read_text().replace('unit = "N"', 'unit = "N"\nmax_load = 8000.0'))
    cli("run", job, status=3)
    assert "Overload in the noise" in serve(job).get("summary")["overload"]


def test_a_playlist_takes_a_jobs_own_drives(job, serve, cli):
    cli("run", job)
    cli("schedule", "results/duty.toml", "-o", "list.csv")
    cli("sequence", "list.csv", "--rig", "rig.toml", "-o", "round.drv")
    console = serve(job)
    assert "For the whole test" in console.do("playlist", playlist=console.upload(job.parent / "list.csv"))["text"]
    (job.parent / "ours.drv").write_bytes(console.get("download"))
    assert np.array_equal(rigdrive.read("ours.drv").data, rigdrive.read("round.drv").data)


# The recorder's folder


class Recorder:
    def __init__(self, folder):
        self.now, self.file = 0.0, folder / "run.rsp"
        self.whole = saved(road(40), folder / "old.rsp").read_bytes()
        self.arrivals = Arrivals(folder, lambda: self.now)

    def look(self, after):
        self.now += after
        return self.arrivals.next_complete(lambda: 39.0, rigdrive.ReadOptions())


def test_a_new_file_is_taken_once_when_it_has_rested(tmp_path):
    recorder = Recorder(tmp_path)
    recorder.file.write_bytes(recorder.whole)
    (tmp_path / "run.tmp").write_bytes(recorder.whole)
    assert [recorder.look(after) for after in (0, 1.9, 0.2, 99)] == [None, None, recorder.file, None]


@pytest.mark.parametrize("name", ["run.rsp", "run.csv"])
def test_a_file_is_not_taken_while_its_recorder_pauses(tmp_path, name):
    whole = saved(road(40), tmp_path / f"source-{name}").read_bytes()
    recorder = Recorder(tmp_path)
    (tmp_path / name).write_bytes(whole[: whole.rindex(b"\n", 0, len(whole) // 2) + 1])
    assert [recorder.look(after) for after in (0, 29)] == [None, None]
    (tmp_path / name).write_bytes(whole)
    assert [recorder.look(after) for after in (5, 2)] == [None, tmp_path / name]


def test_a_file_that_stays_broken_is_handed_over_at_last(tmp_path):
    recorder = Recorder(tmp_path)
    recorder.file.write_bytes(recorder.whole[:9000])
    assert [recorder.look(after) for after in (0, 29.9, 0.2)] == [None, None, recorder.file]


def test_the_console_takes_what_the_recorder_saves_and_sees_its_overload(lab, serve, monkeypatch):
    monkeypatch.setattr("rigdrive.formats.arrivals._SETTLED_SECONDS", 0.0)
    (lab.home / "recorder").mkdir()
    lab.start()
    console = serve(lab.folder, watch=lab.home / "recorder")
    saved(lab.recording(), lab.home / "recorder/run.rsp")
    assert "Drive 1 gave" in console.outcome()["text"]
    saved(scaled(lab.recording(), 20), lab.home / "recorder/run.rsp")
    assert "Overload in drive 2" in until(lambda: console.get("summary")["overload"])
