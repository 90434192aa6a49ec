"""Running an iteration by the console's requests."""

import os
import subprocess
import sys
import threading
from dataclasses import replace
from signal import SIG_DFL, SIGINT
from signal import signal as set_handler

import numpy as np
import pytest
from consoles import Client, saved, until
from lab import identified
from support import COMMAND, bench

import rigdrive
from rigdrive.console.server import Server
from rigdrive.formats.toml_files import toml_text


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


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl+C is sent to a process group here")
def test_ctrl_c_lets_a_rig_command_finish_its_play(lab):
    script = (
        "import os, shutil, sys, time\nopen('playing', 'w').close()\n"
        "while not os.path.exists('may-end'): time.sleep(0.02)\nshutil.copy('answer.rsp', sys.argv[2])"
    )
    (lab.home / "rig.py").write_text(script)
    command = {"kind": "command", "command": [sys.executable, "rig.py", "{drive}", "{response}"], "timeout": 60.0}
    (lab.home / "rig.toml").write_text(toml_text(bench(connection=command)))
    lab.start(rigdrive.load_profile(lab.home / "rig.toml"))
    saved(lab.recording(), lab.home / "answer.rsp")
    words, pipe = [*COMMAND, "console", lab.folder, "--no-browser"], subprocess.PIPE
    as_in_a_terminal = {"start_new_session": True, "preexec_fn": lambda: set_handler(SIGINT, SIG_DFL)}
    with subprocess.Popen(words, stdout=pipe, stderr=pipe, text=True, **as_in_a_terminal) as ours:
        try:
            Client(ours.stdout.readline().strip()).send("play", passes=3)
            until((lab.home / "playing").exists)
            os.killpg(ours.pid, SIGINT)
            assert any("waiting until that is stored" in line for line in ours.stderr)
            (lab.home / "may-end").touch()
            assert ours.wait(60) == 0 and len(lab.loop.status().plays) == 1
        finally:
            ours.kill()
