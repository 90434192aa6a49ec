import json
import shutil
import subprocess
import sys
from dataclasses import replace

import control
import numpy as np
import pytest
from support import FIXTURES

import rigdrive
from rigdrive import InputError, LimitError, RigdriveWarning, RigError
from rigdrive.rigs.profile import shipped_profiles

POST = (FIXTURES / "v1/rig.toml").read_text()


def post(tmp_path, old="", new=""):
    (tmp_path / "rig.toml").write_text(POST.replace(old, new, 1))
    return rigdrive.load_profile(tmp_path / "rig.toml")


def commanded(tmp_path, code, more=""):
    return post(
        tmp_path,
        'kind = "simulator"',
        f'kind = "command"\ncommand = {json.dumps([sys.executable, "-c", code, "{drive}", "{response}"])}\n{more}',
    )


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("max_velocity", "max_velocty", "drive 'LF_z': the key 'max_velocty' is unknown .did you mean 'max_velocity'"),
        ("noise_rms = 9.0", "", "noise_rms: this is missing"),
        ("200.0", "-200.0", "full_scale"),
        ("200.0", "200,5", "decimal point"),
        ("200.0", "true", "full_scale"),
        ("20.0]", "60.0]", "half the sample_rate"),
        ('"simulator"', '"command"', "needs {drive}"),
        ("format_version = 1", "format_version = 2", "newer rigdrive"),
    ],
)
def test_a_bad_profile_names_file_key_and_remedy(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"rig.toml: .*{message}"):
        post(tmp_path, old, new)


@pytest.mark.parametrize("name", shipped_profiles())
def test_every_shipped_rig_plays_its_noise_repeatably(name):
    profile = rigdrive.load_profile(name)
    noise = rigdrive.make_noise(profile, seconds=10)
    response = rigdrive.play(noise, profile)
    assert response.names == profile.response_names and np.array_equal(
        response.data, rigdrive.play(noise, profile).data
    )
    assert np.allclose(np.corrcoef(noise.data), np.eye(len(noise.data)), atol=1e-3)
    assert noise.data.std(axis=1) == pytest.approx([channel.noise_rms for channel in profile.drive], rel=1e-3)


def test_the_simulator_follows_its_linear_model_at_small_levels(tmp_path):
    profile = post(tmp_path, "hardening_travel = 80.0\nsensor_noise = 10.0", "")
    noise = rigdrive.make_noise(profile)
    frf, s, loop, fixture = (
        rigdrive.identify([(noise, rigdrive.play(noise, profile))], profile),
        control.tf("s"),
        2 * np.pi * 25,
        2 * np.pi * 30,
    )
    model = 500 * control.feedback(loop / s / (0.002 * s + 1)) * fixture**2 / (s**2 + 0.5 * fixture * s + fixture**2)
    lines = np.array([1.0, 3, 6])
    assert frf.at(lines)[:, 0, 0] == pytest.approx(
        model(2j * np.pi * lines) * np.exp(-2j * np.pi * lines * 0.004), rel=0.02
    )


def test_no_drive_beyond_a_limit_or_off_rest_is_played(tmp_path):
    profile = commanded(tmp_path, "open('played', 'w')")
    noise = rigdrive.make_noise(profile, seconds=10)
    for data, message in (
        (noise.data * 20, "travel|velocity"),
        (noise.data + 5, "rest level"),
        (np.r_[0, 60.0, 0], "velocity"),
    ):
        with pytest.raises(LimitError, match=message):
            rigdrive.play(replace(noise, data=data), profile)
    assert not (tmp_path / "played").exists()
    with pytest.warns(RigdriveWarning, match="ramps"):
        assert not rigdrive.prepare_drive(replace(noise, data=noise.data + 5), profile).data[0, [0, -1]].any()
    with pytest.warns(RigdriveWarning, match="lowered"):
        assert np.abs(rigdrive.make_noise(profile, scale=50).data).max() <= 200


@pytest.mark.parametrize(
    "code, message",
    [
        ("raise SystemExit('pump off')", "exit status 1 .pump off"),
        ("pass", "no response file"),
        ("import time; time.sleep(60)", "within 1.5 s"),
    ],
)
def test_a_failing_or_hanging_command(tmp_path, code, message):
    profile = commanded(tmp_path, code, "timeout = 1.5" * ("sleep" in code))
    with pytest.raises(RigError, match=message):
        rigdrive.play(rigdrive.make_noise(profile, seconds=10), profile)


def test_a_command_exchanges_csv(tmp_path):
    profile = commanded(
        tmp_path,
        "import sys; open(sys.argv[2], 'w').write(open(sys.argv[1]).read().replace('LF_z [mm]', 'LF_Fz [kN]'))",
        'format = "csv"',
    )
    noise = rigdrive.make_noise(profile, seconds=10)
    assert np.array_equal(rigdrive.play(noise, profile).data, noise.data)


def test_iterating_on_a_real_fmu(tmp_path):
    import zipfile

    import fmpy

    if not (compiler := shutil.which("cc")):
        pytest.skip("building the FMU needs a C compiler")
    library = tmp_path / f"spring{fmpy.sharedLibraryExtension}"
    subprocess.run([compiler, "-shared", "-fPIC", "-o", library, FIXTURES / "fmu/spring.c"], check=True)
    with zipfile.ZipFile(tmp_path / "spring.fmu", "w") as archive:
        archive.write(library, f"binaries/{fmpy.platform}/{library.name}")
        archive.write(FIXTURES / "fmu/modelDescription.xml", "modelDescription.xml")
    profile = post(
        tmp_path,
        'kind = "simulator"',
        'kind = "fmu"\nfmu = "spring.fmu"\nvariables = { LF_z = "x", '
        'LF_Fz = "force" }\nparameters = { stiffness = 400.0 }',
    )
    noise = rigdrive.make_noise(profile, seconds=30)
    frf = rigdrive.identify([(noise, rigdrive.play(noise, profile))], profile)
    assert abs(frf.at(np.array([2.0]))[0, 0, 0]) == pytest.approx(400, rel=0.05)
    assert (
        rigdrive.Iteration.start(tmp_path / "loop", rigdrive.read(FIXTURES / "v1/history.h5"), frf, profile)
        .run(8)
        .converged
    )
