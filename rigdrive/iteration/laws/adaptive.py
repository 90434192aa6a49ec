"""The default law: learn the rig from the plays so far, and solve that model for the next drive."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rigdrive.identification.plant import Plant
from rigdrive.iteration.laws.bounds import Bound, bounds_of, shortened, wary_travel
from rigdrive.iteration.laws.caution import caution_at_peaks, caution_from_hindsight, pull_from_hindsight
from rigdrive.iteration.laws.coarse import Coarse, Seen, times
from rigdrive.iteration.laws.impacts import Impacts, first_shares, widened
from rigdrive.iteration.laws.learning import learned
from rigdrive.iteration.laws.mixing import mixed_change, mixing_shares
from rigdrive.iteration.laws.models import Models
from rigdrive.iteration.laws.plays import Experience, Played
from rigdrive.iteration.laws.problem import Anchor, Problem, Pull, RigModel, Roughness
from rigdrive.iteration.laws.solver import solved, solved_again
from rigdrive.iteration.laws.stops import response_of
from rigdrive.rigs.limits import Limit
from rigdrive.signals.band import dips
from rigdrive.signals.history import Array

MEMORY = 5
# From this many plays on, the networks must explain the last change, and travel grows only by strides.
_EXPERIENCED = 3
_LESSONS_AS_PLAYS = 2
# A spike gets the least attention at first, and half of it once its error is this many times the target's RMS.
_LEAST_ATTENTION, _MORE_ATTENTION, _HALF_ATTENTION_ERROR = 0.01, 4.0, 2.0
_ROUGHNESS_PRICE = 0.01
_RELIEF = 0.8
_ANCHOR_OVER_CAUTION, _MOST_ANCHOR = 2.0, 0.3
# In samples.
_DIP_REACH, _IMPACT_REACH = 5, 16


@dataclass(frozen=True)
class Proposal:
    """A drive with its predicted response, and the `models` behind it.

    `creeping` marks the samples of each drive that are held back for fear of a stop.
    """

    play: Played
    models: Models | None = None
    creeping: Array | None = None


def adaptive_step(
    plant: Plant,
    target: Array,
    gains: Array,
    experience: Experience,
    models: Models | None,
    ceilings: Sequence[Limit],
    seed: int,
) -> Proposal:
    """One step towards `target`, from the last play or, with lessons alone, from rest. `gains` scale its aim."""
    grid, hindsight, taught = Coarse(plant), experience.hindsight, experience.lessons
    plays = [grid.seen(play) for play in experience.plays]
    lessons = Coarse(plant, taught.drive.shape[1]).seen(taught) if taught else None
    unseen = (grid.seen(hindsight.before), grid.seen(hindsight.came)) if hindsight else None
    models = learned(models, plays, lessons, unseen, np.random.default_rng(seed))

    base = experience.plays[-1] if plays else Played.at_rest(plant)
    plays = plays or [grid.seen(base)]
    last, known = plays[-1], [lessons, *plays] if lessons else plays
    impacts = Impacts.of(grid, grid.reduced(target, plant.scales))
    aim = _first_aim(grid, impacts, lessons) if lessons and not experience.plays else impacts.target
    goal = last.response + gains[:, None].astype(np.float32) * (aim - last.response)
    model, start = _model_at_mix(models, plays, goal)

    age = len(experience.plays) + _LESSONS_AS_PLAYS * bool(lessons)
    caution = caution_from_hindsight(grid, hindsight)
    caution += caution_at_peaks(grid, last.response, impacts.target) / max(age - 1, 1) ** 2
    bounds = bounds_of(known, impacts, start, models.inverse_share, ceilings)
    problem = Problem(model, start, _pace(last, age), goal, np.ones(grid.length, np.float32), caution, bounds)
    if models.stops:
        price = np.minimum(_ANCHOR_OVER_CAUTION * caution, _MOST_ANCHOR)
        problem = replace(problem, anchor=Anchor(response_of(models.stops, last), price))
    elif hindsight:
        price = pull_from_hindsight(grid, hindsight, impacts.target) * ~widened(impacts.moments, 4 * _IMPACT_REACH)
        problem = replace(problem, pull=Pull(grid.weighted(goal - model(start).response), price))
    wary = wary_travel(known, impacts, models.stops, everywhere=age >= _EXPERIENCED)
    travel = bounds.travel.within(wary)
    wanted = _drive_for(problem, travel, last, impacts)

    change = shortened(grid, last.drive, wanted - last.drive, travel)
    # The last drive's ends are faded already, so only the change is.
    drive = base.drive + grid.restored(change, plant.drive_scales) * plant.ends
    response = base.response + grid.restored(model(last.drive + change).response - last.response, plant.scales)
    creeping = grid.at_rig_rate(wary.excess(grid.signals(wanted)) != 0) > 0
    return Proposal(Played(drive, response), models, creeping)


def _first_aim(grid: Coarse, impacts: Impacts, lessons: Seen) -> Array:
    """The whole target where the lessons have shown such loads, and no more than a first play where they have not."""
    shown, wanted = lessons.grid.weighted(lessons.response), grid.weighted(impacts.ordinary)
    reach = np.where(wanted > 0, shown.max(axis=1, keepdims=True), -shown.min(axis=1, keepdims=True))
    familiar = (np.maximum(reach, 0.1) / np.abs(wanted).clip(1e-30)).min(axis=0).clip(0, 1)
    shares = np.maximum(dips(familiar, _DIP_REACH), first_shares(grid, impacts.ordinary))
    return grid.lines(shares * grid.signals(impacts.ordinary))


def _pace(last: Seen, age: int) -> Array:
    """Once peaks have stopped growing and the stroke has room, the bounds no longer stiffen the slow lines."""
    grid = last.grid
    has_room = (np.abs(grid.signals(last.drive)).max(axis=1) < 0.8 * grid.strokes).all()
    return grid.pace(0.15 if age >= MEMORY - 1 and has_room else 1.0)


def _trust(grid: Coarse, residuals: Sequence[Array], modelled: Sequence[Array]) -> float:
    """The share of the networks that best explains the last change. Where they do not help, the FRF alone is better."""
    if len(modelled) < _EXPERIENCED:
        return 1.0
    real, foreseen = (grid.weights * (lines[-1] - lines[-2]) for lines in (residuals, modelled))
    return float(np.clip(np.vdot(foreseen, real).real / (np.vdot(foreseen, foreseen).real + 1e-30), 0, 1))


def _model_at_mix(models: Models, plays: Sequence[Seen], goal: Array) -> tuple[RigModel, Array]:
    """A model that is exact at a mix of the plays, and the drive of that mix, which the solver starts from.

    The models' defect at each play is known, and is mixed with them, so an error of theirs cannot bias the result.
    """
    last, grid = plays[-1], plays[-1].grid
    residuals = [play.residual - response_of(models.stops, play) for play in plays]
    modelled = [models.residual(play) for play in plays]
    trust = _trust(grid, residuals, modelled)
    defects = [residual - trust * part for residual, part in zip(residuals, modelled, strict=True)]
    shares = trust * mixing_shares(grid, [grid.weighted(goal - play.response) for play in plays])
    start = last.drive + grid.playable(mixed_change(grid, shares, [play.drive for play in plays]))
    reachable = last.response + times(grid.forward, times(grid.inverse, goal - last.response))
    offset = defects[-1] + mixed_change(grid, shares, defects) + trust * models.inverse_part(grid, reachable)
    contacts = [stop.on(grid) for stop in models.stops]
    return RigModel(grid, models.forward, trust * (1 - models.inverse_share), contacts, offset), start


def _drive_for(problem: Problem, travel: Bound, last: Seen, impacts: Impacts) -> Array:
    """Solve the problem inside the `travel`, but not at an impact, where that would flatten the drive's peak.

    A spike gets the attention 1 / (1 + (error / 2)²), so the drive takes its shape from the surroundings while the
    spike is far off. If that leaves the travel unused and meets no stop, the spike is a real load, and gets more.
    """
    grid, near = last.grid, impacts.moments
    if not near.any():
        return problem.drive(solved(problem.with_travel(travel)))
    problem = problem.with_travel(travel.only_at(~widened(near, _IMPACT_REACH)))
    error = widened(np.abs(grid.weighted(impacts.target - last.response)).max(axis=0), 4)
    attention = np.maximum(1 / (1 + (error / _HALF_ATTENTION_ERROR) ** 2), _LEAST_ATTENTION)
    if not problem.anchor:
        attention = np.where(widened(error, _IMPACT_REACH) > _HALF_ATTENTION_ERROR, _LEAST_ATTENTION, 1)
    attention = np.where(near & impacts.spikes, attention, 1).astype(np.float32)
    shape = last.drive if last.drive.any() else times(grid.inverse, impacts.ordinary)
    step = solved(_attending(problem, attention, near, shape))
    while True:
        drive = problem.drive(step)
        is_held = widened((travel.excess(grid.signals(drive)) != 0).any(axis=0), _IMPACT_REACH)
        is_idle = (attention < 1) & ~is_held
        if problem.anchor or not is_idle.any():
            return drive
        attention = np.where(is_idle, np.minimum(_MORE_ATTENTION * attention, 1), attention)
        step = solved_again(_attending(problem, attention, near, shape), step)


def _attending(problem: Problem, attention: Array, near: Array, shape: Array) -> Problem:
    """As far as a spike lacks attention, the drive near it should be like `shape`, and is freer to move."""
    from scipy.ndimage import uniform_filter1d

    grid, lacking = problem.model.grid, near * widened(1 - attention, 10)
    power = uniform_filter1d(np.abs(shape).astype(float) ** 2, max(shape.shape[1] // 20, 1))
    whitened = grid.weights.any(axis=0) / np.sqrt(power + 1e-4 * power.mean(axis=1, keepdims=True) + 1e-20)
    whitened /= grid.signals(whitened * shape).std(axis=1, keepdims=True) + 1e-20
    roughness = Roughness(whitened.astype(np.float32), _ROUGHNESS_PRICE * grid.local(lacking, 0.5))
    anchor = problem.anchor and replace(problem.anchor, price=problem.anchor.price * (1 - lacking))
    caution = problem.caution * (1 - _RELIEF * lacking)
    return replace(problem, attention=attention, caution=caution, roughness=roughness, anchor=anchor)
