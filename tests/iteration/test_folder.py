"""The folder loses no play, whatever happens to the process, the disk or the rig."""

import errno
import json
import os
import shutil
import subprocess
import sys
import time

import pytest
from support import COMMAND, FIXTURES

import rigdrive
from rigdrive import InputError, Iteration, IterationOptions, RigError

RIG = """
import pathlib, sys, time
if pathlib.Path("broken").exists():
    sys.exit("pump off")
with open("plays.log", "a") as log:
    log.write("x")
while pathlib.Path("hold").exists():
    time.sleep(0.05)
pathlib.Path(sys.argv[2]).write_text(pathlib.Path(sys.argv[1]).read_text().replace("LF_z [mm]", "LF_Fz [kN]"))
"""
KILLED_AT_A_WRITE = """
import os, sys, rigdrive
left, real = [int(sys.argv[2])], os.fsync
def fsync(file):
    left[0] -= 1
    if left[0] == 0:
        os._exit(9)
    real(file)
os.fsync = fsync
rigdrive.Iteration(sys.argv[1]).run(1)
"""
pytestmark = pytest.mark.usefixtures("quietly")


@pytest.fixture
def loop(tmp_path):
    (tmp_path / "rig.py").write_text(RIG)
    connection = (
        f'kind = "command"\nformat = "csv"\ncommand = {json.dumps([sys.executable, "rig.py", "{drive}", "{response}"])}'
    )
    (tmp_path / "rig.toml").write_text((FIXTURES / "v1/rig.toml").read_text().replace('kind = "simulator"', connection))
    profile = rigdrive.load_profile(tmp_path / "rig.toml")
    noise = rigdrive.make_noise(profile, seconds=20)
    frf = rigdrive.identify([(noise, rigdrive.play(noise, profile))], profile)
    (tmp_path / "plays.log").write_text("")
    Iteration.start(
        tmp_path / "loop",
        rigdrive.read(FIXTURES / "v1/history.h5"),
        frf,
        profile,
        IterationOptions(method="fixed-gain", tolerance=0),
    )
    return tmp_path / "loop"


def assert_nothing_lost(loop):
    errors = [play["worst_rms_error"] for play in Iteration(loop).run(1).plays]
    assert len(errors) == len((loop.parent / "plays.log").read_text())
    assert errors == pytest.approx([0.5**n for n in range(1, len(errors) + 1)], abs=0.02)


@pytest.mark.parametrize("write", range(1, 7))
def test_a_process_that_dies_at_any_write(loop, write):
    assert subprocess.run([sys.executable, "-c", KILLED_AT_A_WRITE, loop, str(write)]).returncode == 9
    assert_nothing_lost(loop)


def test_a_second_process_is_refused_and_a_killed_ones_play_is_awaited(loop):
    (loop.parent / "hold").touch()
    process = subprocess.Popen([*COMMAND, "iterate", "run", loop], stdout=subprocess.DEVNULL)
    try:
        while not (loop.parent / "plays.log").read_text() and process.poll() is None:
            time.sleep(0.05)
        with pytest.raises(InputError, match="another rigdrive process"):
            Iteration(loop).run(1)
    finally:
        process.kill()
        process.wait()
        releasing = subprocess.Popen(
            [sys.executable, "-c", "import os, time; time.sleep(1); os.remove('hold')"], cwd=loop.parent
        )
    assert_nothing_lost(loop)
    assert releasing.wait() == 0 and len(Iteration(loop).status().plays) == 1


def test_a_full_disk_and_a_failing_rig(loop, monkeypatch):
    real = os.fsync

    def full_after_the_play(file):
        if (loop.parent / "plays.log").read_text():
            raise OSError(errno.ENOSPC, "full")
        real(file)

    with monkeypatch.context() as patch, pytest.raises(InputError, match="No space left"):
        patch.setattr(os, "fsync", full_after_the_play)
        Iteration(loop).run(1)
    assert_nothing_lost(loop)
    (loop.parent / "broken").touch()
    with pytest.raises(RigError, match="pump off"):
        Iteration(loop).run(1)
    (loop.parent / "broken").unlink()
    assert_nothing_lost(loop)


def test_the_folder_moves_and_notices_a_changed_drive(loop, tmp_path_factory):
    Iteration(loop).run(1)
    moved = shutil.move(loop.parent, tmp_path_factory.mktemp("other pc") / "moved") / "loop"
    assert_nothing_lost(moved)
    shutil.copy(moved / "drive_001.drv", moved / "drive_003.drv")
    with pytest.raises(InputError, match="drive_003.drv: it has changed"):
        Iteration(moved).run(1)
