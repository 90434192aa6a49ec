"""What the tests and the benchmarks share."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import rigdrive

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "fixtures"
SHARED = ROOT.parent / "shared"
COMMAND = [sys.executable, "-m", "rigdrive"]
BELGIAN_CHANNELS = [
    f"WFT{1 + (wheel[1] != 'F')}@{wheel}_Z_Acceler.RN_1={wheel}_az" for wheel in ("LF", "RF", "LM", "RM", "LR", "RR")
]


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"the shared folder beside the checkout has no {name}")
    return SHARED / name


def referee(*arguments):
    command = [sys.executable, shared("referee/referee.py"), *map(str, arguments)]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def smooth_noise(channels=2, samples=4000, seed=0, cutoff=0.15):
    white = np.random.default_rng(seed).standard_normal((channels, samples))
    return signal.sosfilt(signal.butter(4, cutoff, output="sos"), white)


def history(data, rate=100.0, names=None, units=None):
    data = np.atleast_2d(data)
    return rigdrive.TimeHistory(data, rate, names or [f"c{n}" for n in range(len(data))], units or ["N"] * len(data))


def bench(drive=(), response=(), **top):
    """A manual rig of two like channels. The keys of `drive` and `response` change the second."""
    actuator = {"unit": "mm", "full_scale": 100.0, "max_velocity": 5000.0, "noise_rms": 4.0}
    sensor = {"unit": "N", "max_load": 50_000.0}
    keys = {
        "name": "bench",
        "sample_rate": 128.0,
        "band": (1.0, 20.0),
        "frame": 256,
        "connection": {"kind": "manual"},
        "drive": [{"name": "x", **actuator}, {"name": "z", **actuator, **dict(drive)}],
        "response": [{"name": "Fx", **sensor}, {"name": "Fz", **sensor, **dict(response)}],
    }
    return rigdrive.Profile(**keys | top)


def burst(amplitude, frequency=4.0, phase=0.0, rate=128.0, seconds=8):
    """A sine that swells from rest and dies away, so slowly that its peaks are those of a steady one."""
    time = np.arange(round(seconds * rate)) / rate
    return amplitude * signal.windows.tukey(len(time), 0.8) * np.sin(2 * np.pi * frequency * time + phase)


def bench_drive(z, x=0.0):
    return history(np.broadcast_arrays(x, z), 128.0, ["x", "z"], ["mm", "mm"])


def bench_loads(fz, fx=0.0):
    return history(np.broadcast_arrays(fx, fz), 128.0, ["Fx", "Fz"])


def sine_blocks(profile, blocks, frequency):
    """A block program of (amplitude, cycles) on the rig's first response. The others are to stay still."""
    amplitudes = np.repeat(*np.array(blocks, int).T)
    cycles = np.arange(int(len(amplitudes) / frequency * profile.sample_rate)) * frequency / profile.sample_rate
    data = np.zeros((len(profile.response), len(cycles)))
    data[0] = amplitudes[cycles.astype(int)] * np.sin(2 * np.pi * cycles)
    return history(data, profile.sample_rate, profile.response_names, profile.response_units)


def played_motion(values, rate, order):
    """By scipy: the derivative of a drive channel at 32 points for each sample."""
    fine = signal.resample(np.pad(values, 512, "edge"), 32 * (len(values) + 1024))
    return np.diff(fine, order) * (32 * rate) ** order


def looped_cycles(values):
    """By pyLife: amplitudes, means and counts. The signal from its maximum round to its maximum closes all cycles."""
    from pylife.stress import rainflow

    loop = np.roll(values, -int(np.argmax(values)))
    detector = rainflow.FourPointDetector(recorder=rainflow.LoopValueRecorder()).process(np.append(loop, loop[0]))
    closed, residue = len(detector.recorder.values_from), detector.residuals
    start, end = np.r_[detector.recorder.values_from, residue[:-1]], np.r_[detector.recorder.values_to, residue[1:]]
    return np.abs(end - start) / 2, (end + start) / 2, np.where(np.arange(len(start)) < closed, 1.0, 0.5)


def looped_damage(values, slope=5, strength=np.inf):
    """Pseudo-damage, with Goodman's rule if there is a `strength`."""
    amplitude, mean, count = looped_cycles(values)
    return np.sum(count * (amplitude / (1 - mean / strength)) ** slope)


def share_outside(record, low=0.6, high=40.0):
    """Of each channel's RMS about its mean, as played in a loop."""
    frequency = np.fft.rfftfreq(record.samples, 1 / record.sample_rate)[1:]
    power = np.abs(np.fft.rfft(record.data)[:, 1:]) ** 2
    return np.sqrt(power[:, (frequency < low) | (frequency > high)].sum(axis=1) / power.sum(axis=1))


def segmented_sample(seed, count=1_000_000):
    """Amplitudes from the published segmented Weibull set whose inflection is 0.925, drawn branch by branch."""
    generator = np.random.default_rng(seed)
    lower = np.r_[0.685 * generator.weibull(0.470, count), 0.055 * generator.weibull(0.995, count)]
    upper = 0.753 * generator.weibull(0.685, count) - 0.334
    return generator.permutation(np.r_[lower[lower < 0.925], upper[upper >= 0.925]])[:count]


def fsm_pairs(part):
    drives, responses = (np.load(shared(f"data/fsm_{side}_300mV_{part}.npy")) for side in "uy")
    return [
        tuple(
            history(
                np.vstack(list(data[:, :, run].transpose(2, 0, 1))).T, 6400, [f"{side}{n}" for n in range(3)], ["V"] * 3
            )
            for side, data in zip("uy", (drives, responses), strict=True)
        )
        for run in range(drives.shape[2])
    ]


def belgian_job(folder):
    job = folder / "belgian.toml"
    job.write_text(
        f'rig = "six-poster"\ngoal_km = 1000.0\n[[event]]\nname = "Belgian block"\nkm = 1.66\n'
        f"field = {json.dumps(str(shared('data/ncode_belgian_6acc.rsp')))}\nread = "
        f"{{ channels = {json.dumps(BELGIAN_CHANNELS)} }}\n"
    )
    return job
