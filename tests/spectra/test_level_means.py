"""A block program keeps each level's mean. All recounts are by pyLife."""

import numpy as np
import pytest
from support import bench, looped_cycles, looped_damage
from whole_rigs import Trial, force_rig, springs, whole_bench

import rigdrive
from rigdrive import LimitError, RigdriveWarning

AMPLITUDES, MEANS, CYCLES = np.array([100, 80, 50]), np.array([0, 200, 250]), np.array([10, 100, 1000])


def program(scale=1.0, unit="N", name="F", means=MEANS, cycles=CYCLES):
    spectrum = rigdrive.make_spectrum([rigdrive.CycleSample.of(scale * AMPLITUDES, cycles, scale * means, name, unit)])
    return spectrum, rigdrive.block_sequence(spectrum.levels, repeats=1)


@pytest.fixture
def table(tmp_path):
    rows = "".join(f"{a},{m},{n}\n" for a, m, n in zip(AMPLITUDES, MEANS, CYCLES, strict=True))
    (tmp_path / "table.csv").write_text(f"amplitude [kN],mean [kN],cycles\n{rows}")
    return "table.csv"


def test_levels_keep_their_means_and_so_their_goodman_damage(cli, table):
    levels = cli("spectrum", table, "-o", "blocks.h5", "--repeats", 1, "--json").json["levels"]
    assert [(row["amplitude"], row["mean"]) for row in levels] == [
        pytest.approx(pair) for pair in ((50, 250), (80, 200), (100, 0))
    ]
    tabled = np.sum(CYCLES * (AMPLITUDES / (1 - MEANS / 400)) ** 5)
    amplitude, mean, count = looped_cycles(rigdrive.read("blocks.h5").data[0])
    assert np.sum((count * (amplitude / (1 - mean / 400)) ** 5)[amplitude < 101]) == pytest.approx(tabled, rel=0.02)


@pytest.mark.parametrize("order", ["low-high-low", "ascending", "descending", "random"])
@pytest.mark.parametrize("repeats", [1, 10, 40])
def test_the_cycles_between_levels_are_those_of_a_recount(cli, table, order, repeats):
    found = cli("spectrum", table, "-o", "blocks.h5", "--order", order, "--repeats", repeats, "--json").json
    blocks = rigdrive.read("blocks.h5").data[0]
    amplitude, _, count = looped_cycles(blocks)
    assert found["played_damage"] == pytest.approx(looped_damage(blocks))
    assert (
        sum(row["cycles"] for row in found["between_levels"] if row["amplitude"] > 101) == count[amplitude > 101].sum()
    )


def test_the_life_is_that_of_the_program_as_it_is_played(cli, table):
    printed = cli("spectrum", table, "-o", "blocks.h5").out
    life = np.sum(CYCLES * AMPLITUDES**5.0) / looped_damage(rigdrive.read("blocks.h5").data[0])
    assert f"Its life is {life:.1%} of the measurement's, by the amplitudes alone" in printed and life < 0.5
    assert "Cycles between levels" in printed


def test_levels_about_one_mean_have_no_cycles_between_them():
    assert program(means=np.full(3, 30))[0].to_dict()["between_levels"] == []


@pytest.mark.parametrize("channel", ["F", "command"])
@pytest.mark.parametrize("peak, is_refused", [(119e3, False), (121e3, True)])
def test_a_program_is_checked_against_the_load_limit_with_its_means(channel, peak, is_refused, quietly):
    spectrum, sequence = program(peak / 300, cycles=CYCLES // 10)
    if is_refused:
        with pytest.raises(LimitError, match="takes 'F' to 121000 N, beyond its max_load of 120000"):
            rigdrive.block_history(spectrum, sequence, force_rig(), channel=channel)
    else:
        blocks = rigdrive.block_history(spectrum, sequence, force_rig(), channel=channel)
        assert blocks.matched([channel], ["N"]).data.max() == pytest.approx(peak, rel=1e-4)


def test_a_table_for_a_rig_is_checked_too_before_anything_is_written(cli, table, tmp_path):
    assert (
        "max_load" in cli("spectrum", table, "--rig", "axle-5", "--rig-channel", "LF_Fz", "-o", "out.csv", status=3).err
    )
    assert not (tmp_path / "out.csv").exists()


@pytest.mark.parametrize("stroke, is_refused", [(30, False), (36, True)])
def test_a_program_of_strokes_is_checked_by_the_frf(stroke, is_refused, quietly):
    profile = whole_bench(response={"max_load": 17e3})
    frf = Trial(profile, springs).identified()
    spectrum, sequence = program(stroke / 300, "mm", "z", cycles=CYCLES // 10)
    if is_refused:
        with pytest.raises(LimitError, match="takes 'Fz' to"):
            rigdrive.block_history(spectrum, sequence, profile, frf=frf)
    else:
        assert rigdrive.block_history(spectrum, sequence, profile, frf=frf).data.max() == pytest.approx(30, abs=0.01)


def test_a_program_is_played_with_its_means(tmp_path, quietly):
    profile = force_rig()
    noise = rigdrive.make_noise(profile, seconds=60)
    frf = rigdrive.identify([(noise, rigdrive.play(noise, profile))], profile)
    target = rigdrive.block_history(*program(250, cycles=np.array([4, 8, 20])), profile, frf=frf)
    loop = rigdrive.Iteration.start(tmp_path / "loop", target, frf, profile, rigdrive.IterationOptions(tolerance=0.005))
    loop.run(8)
    played = rigdrive.play(loop.drive(), profile).data[0, loop.plant.span]
    assert looped_damage(played, strength=1e5) == pytest.approx(looped_damage(target.data[0], strength=1e5), rel=0.05)


def test_means_that_a_band_above_0_cannot_play_are_named(quietly):
    with pytest.warns(RigdriveWarning, match="mean of 25000 N will not be played.*band = "):
        rigdrive.block_history(*program(100, name="Fz", cycles=CYCLES // 10), bench())
