"""The demo: a synthetic lap of a proving ground, and a job that takes it to a drive file."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from rigdrive.errors import InputError
from rigdrive.formats.files import write
from rigdrive.signals.band import band_weight, taper
from rigdrive.signals.fft import irfft
from rigdrive.signals.history import TimeHistory
from rigdrive.storage import step, write_text

_RATE = 409.6
_CHANNELS = {"Fx": ("N", 3800.0), "Fy": ("N", 3000.0), "Fz": ("N", 7500.0), "Mx": ("N.m", 1300.0), "Mz": ("N.m", 480.0)}
_STATIC_FZ = 90_000.0
# How five independent sources (bumps, braking, cornering and two of their own) reach the channels.
_MIXING = np.array(
    [[0.5, 0.85, 0, 0, 0], [0.3, 0, 0.9, 0, 0], [1, 0, 0.15, 0, 0], [0.35, 0, 0.7, 0.6, 0], [0.2, 0.45, 0.4, 0, 0.75]]
)
# Loads in the order of the channels: the payload, and what braking and a left-hand bend add.
_PAYLOAD = np.array([0.0, 0.0, 6000.0, 0.0, 0.0])
_BRAKING = np.array([-21_000.0, 0.0, 9000.0, 0.0, -900.0])
_CORNERING = np.array([0.0, 14_000.0, 11_000.0, 5500.0, 700.0])
# Each manoeuvre's start as a share of the lap, its length in seconds, and its loads.
_MANOEUVRES = (
    (0.16, 3.5, _BRAKING),
    (0.42, 6.0, _CORNERING),
    (0.66, 5.0, -0.8 * _CORNERING),
    (0.85, 3.0, 0.8 * _BRAKING),
)


def wheel_loads(seconds: float = 137.0, seed: int = 0, sample_rate: float = _RATE, corner: str = "LF") -> TimeHistory:
    """Synthetic loads of a heavy vehicle's wheel: body and wheel-hop motion over smooth and rough sections, with
    potholes.
    """
    generator, samples = np.random.default_rng(seed), round(seconds * sample_rate)
    frequency, time = np.fft.rfftfreq(samples, 1 / sample_rate), np.arange(samples) / sample_rate
    modes = sum(
        height / np.hypot(1 - (frequency / centre) ** 2, 2 * damping * frequency / centre)
        for centre, damping, height in ((1.7, 0.3, 1.0), (11.0, 0.2, 0.22))
    )
    sources = irfft(
        modes * band_weight(frequency, (1.2, 30.0)) * np.exp(2j * np.pi * generator.random((5, len(frequency)))),
        samples,
    )
    sections = int(seconds // 9) + 2
    roughness = generator.permutation(np.resize([1.0, 0.25, 0.35, 0.8, 0.2, 0.55], sections)) * generator.uniform(
        0.6, 1, (5, sections)
    )
    knots = np.sort(np.r_[np.arange(sections) * 9.0, np.arange(sections) * 9.0 + 8])
    sources *= np.array([np.interp(time, knots, np.repeat(row, 2)) for row in roughness]) / sources.std(
        axis=1, keepdims=True
    )
    for start in generator.uniform(0.05, 0.9, max(1, round(seconds / 30))) * seconds:
        stretch = slice(round(start * sample_rate), round((start + 0.6) * sample_rate))
        after = time[stretch] - time[stretch][0]
        sources[:, stretch] += (
            generator.normal(0, 1.1, (5, 1))
            * np.sin(2 * np.pi * 11 * after)
            * (after / 0.08) ** 2
            * np.exp(2 - after / 0.04)
        )
    fade = min(round(sample_rate), samples // 4)
    data = _MIXING @ sources * taper(samples, fade, fade)
    data *= np.array([[rms] for _, rms in _CHANNELS.values()]) / data.std(axis=1, keepdims=True)
    data[2] += _STATIC_FZ
    names, units = [f"{corner}_{name}" for name in _CHANNELS], [unit for unit, _ in _CHANNELS.values()]
    return TimeHistory(
        data, sample_rate, names, units, provenance=(step("synthetic wheel loads", seconds=seconds, seed=seed),)
    )


def demo_lap(seconds: float = 137.0) -> TimeHistory:
    """`wheel_loads` of a laden vehicle that brakes twice and takes two bends."""
    road = wheel_loads(seconds)
    data, onset = road.data + _PAYLOAD[:, None], round(0.8 * road.sample_rate)
    for share, duration, loads in _MANOEUVRES:
        start, samples = round(share * road.samples), round(duration * road.sample_rate)
        data[:, start : start + samples] += loads[:, None] * taper(samples, onset, onset)
    return replace(road, data=data, provenance=(*road.provenance, step("synthetic manoeuvres")))


def prepare_demo(folder: Path, force: bool) -> Path:
    """Write the record and the job file, unless they are there from an earlier demo, and return the job file."""
    job, record = folder / "job.toml", folder / "field.rsp"
    template = (Path(__file__).parent / "demo_job.toml").read_text(encoding="utf-8")
    is_ours = job.exists() and job.read_bytes().replace(b"\r", b"") == template.encode()
    if job.exists() and not is_ours and not force:
        raise InputError(
            f"{job}: this is not the demo's job; run it with `rigdrive run`, name another folder with -o, "
            "or replace it with --force"
        )
    folder.mkdir(parents=True, exist_ok=True)
    if not is_ours or not record.exists():
        write(demo_lap(), record, force=force)
    write_text(job, template, force=True)
    return job
