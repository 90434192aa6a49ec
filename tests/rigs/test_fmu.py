"""A real FMU, compiled from `fixtures/fmu`."""

import shutil
import subprocess
import zipfile
from dataclasses import replace

import fmpy
import numpy as np
import pytest
from support import FIXTURES

import rigdrive
from rigdrive import InputError, RigError


@pytest.fixture(scope="module")
def fmu(tmp_path_factory):
    if not (compiler := shutil.which("cc")):
        pytest.skip("building the FMU needs a C compiler")
    folder = tmp_path_factory.mktemp("fmu")
    library = folder / f"spring{fmpy.sharedLibraryExtension}"
    subprocess.run([compiler, "-shared", "-fPIC", "-o", library, FIXTURES / "fmu/spring.c"], check=True)
    with zipfile.ZipFile(folder / "spring.fmu", "w") as archive:
        archive.write(library, f"binaries/{fmpy.platform}/{library.name}")
        archive.write(FIXTURES / "fmu/modelDescription.xml", "modelDescription.xml")
    return folder / "spring.fmu"


def spring(fmu, parameters="stiffness = 400.0", more=""):
    connection = (
        'kind = "fmu"\nfmu = "spring.fmu"\nvariables = { LF_z = "x", LF_Fz = "force" }\n'
        f"parameters = {{ {parameters} }}\n{more}"
    )
    path = fmu.with_name("rig.toml")
    path.write_text((FIXTURES / "v1/rig.toml").read_text().replace('kind = "simulator"', connection))
    return rigdrive.load_profile(path)


def gain(profile):
    noise = rigdrive.make_noise(profile, seconds=30)
    frf = rigdrive.identify([(noise, rigdrive.play(noise, profile))], profile)
    return frf, frf.at(np.array([2.0]))[0, 0, 0].real


def test_iterating_on_an_fmu(fmu, tmp_path):
    frf, stiffness = gain(spring(fmu))
    assert stiffness == pytest.approx(400, rel=0.05)
    target = rigdrive.read(FIXTURES / "v1/history.h5")
    target = replace(target, data=target.data - target.data.mean())
    assert rigdrive.Iteration.start(tmp_path / "loop", target, frf, spring(fmu)).run(8).converged


def test_a_boolean_parameter(fmu):
    assert gain(spring(fmu, "stiffness = 400, reversed = true"))[1] == pytest.approx(-400, rel=0.05)


@pytest.mark.parametrize(
    "parameters, message",
    [("reversed = 'no'", "true or false"), ("trouble = 1", "text"), ("stiffness = true", "a number")],
)
def test_a_parameter_of_the_wrong_type_is_named(fmu, parameters, message):
    with pytest.raises(InputError, match=f"spring.fmu: its parameter '{parameters.split()[0]}' takes {message}"):
        gain(spring(fmu, parameters))


@pytest.mark.parametrize(
    "trouble, message",
    [
        ("discard", "discarded its step at 1"),
        ("error", "at 1.* s: fmi2DoStep failed"),
        ("exit", "exited before the end"),
        ("crash", "failed with exit status"),
        ("hang", "did not finish within 5 s"),
    ],
)
def test_an_fmu_in_trouble_is_reported_with_its_own_log(fmu, trouble, message):
    with pytest.raises(RigError, match=message) as caught:
        gain(spring(fmu, f"trouble = '{trouble}'", "timeout = 5.0" if trouble == "hang" else ""))
    assert "the coil is in trouble" in str(caught.value)
