"""Block programs as targets: every period looks like the next, and the other channels are to stay still."""

from dataclasses import replace

import numpy as np
import pytest
from lab import ADAPTIVE, FIXED, RATE, own_clock, road
from support import bench, sine_blocks

import rigdrive
from rigdrive.identification.alignment import period_of

BLOCKS = [(15e3, 10), (8e3, 40)]


@pytest.mark.parametrize("frequency", [1, 5, 15])
def test_the_period_of_sine_blocks(frequency):
    assert period_of(sine_blocks(bench(), BLOCKS, frequency).data[:1]) == pytest.approx(RATE / frequency, abs=0.6)


@pytest.mark.parametrize("laps", [1, 6])
def test_a_road_has_no_period_even_when_it_is_repeated(laps):
    assert period_of(np.tile(road(2).data, laps)) is None


@pytest.mark.parametrize("options, plays", [(ADAPTIVE, 5), (FIXED, 8)])
def test_a_block_program_converges_on_the_axle_without_a_drifting_lag(axle, tmp_path, options, plays):
    target = sine_blocks(axle.profile, BLOCKS, 5)
    status = rigdrive.Iteration.start(tmp_path, target, axle.frf, axle.profile, options).run(plays)
    assert status.best["worst_rms_error"] < 0.03 and {play["lag"] for play in status.plays} == {0}


def test_it_converges_with_a_recorder_that_starts_at_any_time(lab):
    loop = lab.start(options=replace(FIXED, gain=0.7), target=sine_blocks(bench(), [(6e3, 10), (3e3, 40)], 5))
    for lag in (40.3, 7.0, 101.6, 25.6, 64.2, 13.9):
        status = loop.step(lab.recording(lambda data, lag=lag: own_clock(data, lag)))
    assert status.plays[-1]["worst_rms_error"] < 0.03


def test_a_reversed_sensor_is_not_taken_for_half_a_period(lab):
    loop = lab.start(target=sine_blocks(bench(), [(6e3, 10), (3e3, 40)], 5))
    with pytest.raises(rigdrive.InputError, match="'Fx'.*(sign|reversed|polarity)"):
        loop.step(lab.recording(lambda data: data * [[-1], [1]]))
