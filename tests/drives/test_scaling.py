import numpy as np
import pytest
import rpc3
from lab import identified, respond
from support import bench, bench_drive, burst

import rigdrive
from rigdrive import InputError, LimitError, RigdriveWarning
from rigdrive.formats.toml_files import toml_text

COUNT = 100 / 32752


def drive_of(amplitude, rest=0.0, profile=None):
    return rigdrive.prepare_drive(bench_drive(rest + burst(amplitude)), profile or bench(drive={"rest": rest}))


@pytest.mark.parametrize("percent", [5, 50, 110])
def test_a_drive_is_scaled_about_its_rest_level(percent):
    scaled = rigdrive.scale_drive(drive_of(10, 30.0), bench(drive={"rest": 30.0}), percent, identified())
    assert np.allclose(scaled.drive.data[1], 30 + percent / 100 * burst(10), atol=1.1 * COUNT, rtol=0)


def test_at_100_per_cent_every_sample_stays():
    drive = drive_of(10, 30.0)
    assert np.array_equal(rigdrive.scale_drive(drive, bench(drive={"rest": 30.0}), 100).drive.data, drive.data)


def test_the_predicted_loads_are_the_rigs_with_its_preload():
    scaled = rigdrive.scale_drive(drive_of(8), bench(response={"preload": 9000.0}), 50, identified())
    assert np.allclose(scaled.predicted.data[1], 9000 + respond(scaled.drive.data)[1], atol=80)


@pytest.mark.parametrize("percent, passes", [(124, True), (126, False)])
def test_the_travel_limit(quietly, percent, passes):
    drive, profile = drive_of(40), bench(drive={"travel": (-50.0, 50.0)})
    if passes:
        assert rigdrive.scale_drive(drive, profile, percent).drive.data.max() == pytest.approx(49.6, abs=0.01)
    else:
        with pytest.raises(LimitError, match="at 126 %, the travel of 'z'.*take 12[45] % or less"):
            rigdrive.scale_drive(drive, profile, percent)


def test_a_drive_beyond_a_limit_can_be_scaled_into_it():
    assert rigdrive.scale_drive(drive_of(80), bench(drive={"travel": (-50.0, 50.0)}), 50).drive.data.max() < 41


def test_a_predicted_load_is_refused_beyond_its_limit_and_warned_of_near_it():
    peak = np.abs(rigdrive.scale_drive(drive_of(10), bench(), 100, identified()).predicted.data[1]).max()
    drive, profile = drive_of(10), bench(response={"max_load": float(peak)})
    rigdrive.scale_drive(drive, profile, 94, identified())
    with pytest.warns(RigdriveWarning, match="over 95%"):
        rigdrive.scale_drive(drive, profile, 99, identified())
    with pytest.raises(LimitError, match="by the FRF, the load of 'Fz'"):
        rigdrive.scale_drive(drive, profile, 101, identified())


def test_raising_a_drive_without_an_frf_warns_that_loads_are_unchecked():
    with pytest.warns(RigdriveWarning, match="not checked against max_load"):
        rigdrive.scale_drive(drive_of(10), bench(), 110)


@pytest.mark.parametrize(
    "percent, message", [(1.1, "give 110"), (4.9, "from 5 on"), (0, "above zero"), (np.nan, "above")]
)
def test_a_factor_is_not_taken_for_per_cent(percent, message):
    with pytest.raises(InputError, match=message):
        rigdrive.scale_drive(drive_of(10), bench(), percent)


def test_a_drive_for_another_rest_level_is_refused():
    with pytest.raises(LimitError, match="not at its rest level of 0"):
        rigdrive.scale_drive(drive_of(10, 30.0), bench(), 50)


@pytest.mark.filterwarnings("ignore:Partially filled")
def test_the_command_writes_a_drive_that_another_reader_takes(cli, tmp_path):
    (tmp_path / "rig.toml").write_text(toml_text(bench()))
    rigdrive.write(drive_of(10), "in.drv")
    rigdrive.write_frf(identified(), "frf.h5")
    found = cli(
        "scale", "in.drv", "--percent", "50%", "--rig", "rig.toml", "--frf", "frf.h5", "-o", "out.drv", "--json"
    )
    assert np.allclose(rpc3.read("out.drv", strip=False)[0][1].data[:1024], burst(5), atol=COUNT)
    assert found.json["loads"][1]["max"] == pytest.approx(2500, rel=0.05)
    cli("scale", "in.drv", "--percent", 2000, "--rig", "rig.toml", "-o", "big.drv", status=3)
    assert not (tmp_path / "big.drv").exists()
