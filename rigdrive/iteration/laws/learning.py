"""From plays to models: judge the old ones on the new play, look for stops, and train the networks on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rigdrive.iteration.laws.coarse import Coarse, Seen, times
from rigdrive.iteration.laws.models import (
    SHARES,
    Models,
    forward_inputs,
    inverse_inputs,
    misfit_of,
    residual_from_drive,
)
from rigdrive.iteration.laws.network import Network
from rigdrive.iteration.laws.stops import Stop, refitted, response_of
from rigdrive.iteration.laws.training import STRETCH, Example, trained
from rigdrive.parallel import parallel_map
from rigdrive.signals.band import FAST
from rigdrive.signals.history import Array

# The samples that each layer looks at. The inverse needs a longer memory, for hysteresis.
_FORWARD_LAGS = ((-1, 0, 1, 2, 3), (-1, 0, 2), (-1, 0, 1, 2))
_INVERSE_LAGS = ((-2, -1, 0, 1, 2, 4), (-3, 0, 3), (-6, 0, 8), (-1, 0, 1))
_FORWARD_UNITS, _INVERSE_UNITS, _UNITS_PER_RESPONSE, _MOST_UNITS = 40, 28, 2, 96
# A short record has little to teach, and gets fewer steps of training.
_SAMPLES_PER_STEP, _STEPS = 8, (60, 600)
# Each play counts this much beside the next, and the lessons this much beside all plays.
_OLDER_PLAY, _LESSONS = 0.6, 0.7
_ROUNDS_FOR_LESSONS = 4
# How much a misfit counts beside the next one, and one on plays that the networks have seen.
_OLDER_MISFIT, _SEEN_MISFIT = 0.8, 0.3
# Every response is worth learning, as its prediction is checked against the load limits.
_LEAST_WEIGHT = 0.3
# Of the target's RMS.
_DITHER = 0.25


def learned(
    known: Models | None,
    plays: Sequence[Seen],
    lessons: Seen | None,
    unseen: tuple[Seen, Seen] | None,
    generator: np.random.Generator,
) -> Models:
    """Train the `known` models on, or new ones. `unseen` is the last step, from its start to its play."""
    sources = [*plays, lessons] if lessons else list(plays)
    shares = [_OLDER_PLAY**age for age in reversed(range(len(plays)))]
    if lessons:
        shares.append(_LESSONS * max(sum(shares), 1))
    if known:
        misfit = known.misfit
        if unseen:
            misfit = _OLDER_MISFIT * misfit + misfit_of(known.forward, known.inverse, *unseen)
        return _trained_on(replace(known, misfit=misfit), sources, shares, generator)
    newest = sources[-1]
    models = _untrained(newest, generator)
    for _ in range(_ROUNDS_FOR_LESSONS if lessons else 1):
        models = _trained_on(models, sources, shares, generator)
    return replace(models, misfit=_SEEN_MISFIT * misfit_of(models.forward, models.inverse, newest.at_rest(), newest))


def _untrained(play: Seen, generator: np.random.Generator) -> Models:
    grid, responses, drives = play.grid, len(play.response), len(play.drive)
    size = float(grid.weighted(play.residual).std()) + 1e-6
    forward_units, inverse_units = (
        min(units + _UNITS_PER_RESPONSE * responses, _MOST_UNITS) for units in (_FORWARD_UNITS, _INVERSE_UNITS)
    )
    example = forward_inputs(grid, _dithered(grid, play.drive, generator))
    forward = Network.untrained(_FORWARD_LAGS, forward_units, example, responses + drives, size, generator)
    example = inverse_inputs(grid, _dithered(grid, play.response, generator))
    inverse = Network.untrained(_INVERSE_LAGS, inverse_units, example, drives, size, generator)
    return Models(forward, inverse, (), np.zeros((len(SHARES), responses)))


def _trained_on(
    models: Models, sources: Sequence[Seen], shares: Sequence[float], generator: np.random.Generator
) -> Models:
    """Stops come first, or the network would take up a new contact in its own vague way."""
    unexplained = [play.residual - residual_from_drive(models.forward, play.grid, play.drive) for play in sources]
    stops = refitted(models.stops, sources, unexplained)
    chances = [share * _chance(play) for play, share in zip(sources, shares, strict=True)]
    steps = int(np.clip(max(play.grid.length for play in sources) // _SAMPLES_PER_STEP, *_STEPS))
    direct, through_rig = _effects(sources[0].grid)
    for_forward, for_inverse = generator.spawn(2)

    def forward() -> Network:
        examples = [_forward_example(*pair, stops, for_forward) for pair in zip(sources, chances, strict=True)]
        return trained(models.forward, examples, np.concatenate([direct, through_rig], axis=2), steps, for_forward)

    def inverse() -> Network:
        if stops:
            return models.inverse
        examples = [_inverse_example(*pair, for_inverse) for pair in zip(sources, chances, strict=True)]
        return trained(models.inverse, examples, through_rig, steps, for_inverse)

    new_forward, new_inverse = parallel_map(lambda work: work(), [forward, inverse])
    return Models(new_forward, new_inverse, stops, models.misfit)


def _chance(play: Seen) -> Array:
    """Stretches are drawn by the RMS of their residual, as large motion is rare and is where the rig is nonlinear."""
    from scipy.ndimage import uniform_filter1d

    energy = np.sum(play.grid.weighted(play.residual) ** 2, axis=0, dtype=float)
    chance = np.sqrt(uniform_filter1d(energy, STRETCH // 2, mode="wrap").clip(1e-20))
    return chance / chance.sum()


def _effects(grid: Coarse) -> tuple[Array, Array]:
    """On the lines of a stretch: what an output does to the weighted responses, directly and as a drive."""
    lines = np.searchsorted(grid.frequency, np.fft.rfftfreq(STRETCH, 1 / grid.rate)).clip(0, len(grid.frequency) - 1)
    weights = np.maximum(grid.weights, _LEAST_WEIGHT * grid.band)[:, lines].T[:, :, None]
    return (weights * np.eye(len(grid.band))).astype(np.complex64), weights * grid.forward[lines]


def _forward_example(play: Seen, chance: Array, stops: Sequence[Stop], generator: np.random.Generator) -> Example:
    grid = play.grid
    wanted = np.vstack([play.residual - response_of(stops, play), np.zeros_like(play.drive)])
    return Example(forward_inputs(grid, _dithered(grid, play.drive, generator)), grid.signals(wanted), chance)


def _inverse_example(play: Seen, chance: Array, generator: np.random.Generator) -> Example:
    grid = play.grid
    wanted = times(grid.inverse, play.response) - play.drive
    return Example(inverse_inputs(grid, _dithered(grid, play.response, generator)), grid.signals(wanted), chance)


def _dithered(grid: Coarse, lines: Array, generator: np.random.Generator) -> Array:
    """From 0 Hz, add noise to each signal that has hardly any fast motion.

    Slow plays leave a network free to make anything of fast motion. The noise teaches it that the FRF is right there.
    """
    if not grid.plant.has_levels:
        return lines
    fast = grid.signals(lines * (grid.frequency > 2 * FAST)).var(axis=1)
    noise = grid.lines(generator.standard_normal((len(lines), grid.length)))
    size = np.sqrt((_DITHER**2 - fast).clip(0) / grid.signals(noise).var(axis=1))
    return (lines + size[:, None] * noise).astype(np.complex64)
