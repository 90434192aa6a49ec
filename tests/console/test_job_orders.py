"""Running a job by the console's requests."""

from dataclasses import replace

import numpy as np
import pytest
from consoles import saved
from support import FIXTURES

import rigdrive


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def by_hand(job):
    edit(job.parent / "rig.toml", 'kind = "simulator"', 'kind = "manual"')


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


def test_an_overload_in_a_jobs_noise_stands_until_the_noise_is_weaker(job, serve, cli):
    edit(job.parent / "rig.toml", 'unit = "N"', 'unit = "N"\nmax_load = 8000.0')
    cli("run", job, status=3)
    console = serve(job)
    assert "lower `scale`" in console.do("compute", fails=True, inspected=True)["text"]
    assert "Overload in the noise" in console.get("summary")["overload"]
    edit(job, "[noise]", "[noise]\nscale = 0.2")
    console.do("compute", inspected=True)
    assert console.task() == "play" and (job.parent / "results/overloaded-noise_response.h5").exists()


@pytest.fixture
def two_events(job, cli):
    """The severe event is listed first. Both have had one play, and may now have more."""
    record = rigdrive.read(job.parent / "history.h5")
    rigdrive.write(replace(record, data=0.6 * record.data), job.parent / "mild.h5")
    edit(job, "passes = 2", 'method = "fixed-gain"\npasses = 1')
    job.write_text(job.read_text() + '[[event]]\nname = "mild"\nfield = "mild.h5"\nkm = 0.1\n')
    cli("run", job)
    edit(job, "passes = 1", "passes = 3")
    return job


def test_the_drive_that_is_confirmed_is_the_one_that_the_job_plays(two_events, serve):
    console = serve(two_events)
    console.do("compute")
    assert console.get("summary")["step"]["text"].startswith("mild: Play drive 2")
    assert console.do("play", passes=1)["text"].startswith("mild: Drive 2 gave")


def test_a_lowered_limit_reaches_every_event_before_the_next_play(two_events, serve):
    edit(two_events.parent / "rig.toml", "4000.0", "600.0")
    console = serve(two_events)
    console.do("compute")
    assert console.task() == "play" and not (two_events.parent / "results/lap/final.drv").exists()


def test_an_overload_is_seen_although_the_job_cannot_go_on(job, serve, cli):
    by_hand(job)
    edit(job.parent / "rig.toml", 'unit = "N"', 'unit = "N"\nmax_load = 60000.0')
    console = serve(job)
    console.do("compute")
    console.do("take", upload=recorded(console, job.parent))
    heavy = recorded(console, job.parent, lambda data: 9 * data)
    edit(job.parent / "rig.toml", "[1.0, 20.0]", "[1.0, 15.0]")
    told = console.do("take", fails=True, upload=heavy)
    assert told["is_overload"] and "--force" in told["text"] and "Overload in lap" in console.get("summary")["overload"]
    assert "overload" in cli("run", job, status=3).err


@pytest.mark.parametrize(
    "listed, message", [("../other/lap/final.drv", "does not have"), ("mild/final.drv", "best drive now")]
)
def test_a_playlist_gets_no_other_drive_than_it_names(two_events, serve, listed, message):
    console, playlist = serve(two_events), two_events.parent / "list.csv"
    console.do("compute")
    console.do("play", passes=1)
    playlist.write_text(f"Drive,Repeats\n{listed},3\n")
    assert message in console.do("playlist", fails=True, playlist=console.upload(playlist))["text"]


def test_a_playlist_takes_a_jobs_own_drives(job, serve, cli):
    cli("run", job)
    cli("schedule", "results/duty.toml", "-o", "list.csv")
    cli("sequence", "list.csv", "--rig", "rig.toml", "-o", "round.drv")
    console = serve(job)
    assert "For the whole test" in console.do("playlist", playlist=console.upload(job.parent / "list.csv"))["text"]
    (job.parent / "ours.drv").write_bytes(console.get("download"))
    assert np.array_equal(rigdrive.read("ours.drv").data, rigdrive.read("round.drv").data)
