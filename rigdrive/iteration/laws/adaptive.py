"""The default law: learn the rig from the plays so far, and solve that model for the next drive."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rigdrive.identification.plant import Plant
from rigdrive.iteration.laws.attention import drive_for
from rigdrive.iteration.laws.bounds import bounds_of, shortened, wary_travel, with_room_for_ringing
from rigdrive.iteration.laws.caution import (
    LEAST_CAUTION,
    LastErrors,
    caution_at_ringing,
    caution_while_young,
    has_stalled,
    ringing_above_band,
)
from rigdrive.iteration.laws.coarse import Coarse, Seen
from rigdrive.iteration.laws.impacts import IMPACT_REACH, Impacts, first_shares, widened
from rigdrive.iteration.laws.learning import learned
from rigdrive.iteration.laws.mixing import model_at_mix
from rigdrive.iteration.laws.models import Models
from rigdrive.iteration.laws.plays import Experience, Played
from rigdrive.iteration.laws.problem import Anchor, Problem, Pull
from rigdrive.iteration.laws.stops import response_of
from rigdrive.rigs.limits import Limit
from rigdrive.signals.band import dips
from rigdrive.signals.history import Array

MEMORY = 5
# From this many plays on, travel grows only by strides.
_EXPERIENCED = 3
_LESSONS_AS_PLAYS = 2
_ANCHOR_OVER_CAUTION, _MOST_ANCHOR = 2.0, 0.3
_DIP_SAMPLES = 5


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
    reachable = last.response + grid.reachable(grid.reduced(target, plant.scales) - last.response)
    impacts = Impacts.of(grid, reachable, models.stops)
    aim = _first_aim(grid, impacts, lessons) if lessons and not experience.plays else impacts.target
    goal = last.response + gains[:, None].astype(np.float32) * (aim - last.response)
    is_stalled = has_stalled([grid.weights * (aim - play.response) for play in plays])
    # At a stop, the error jumps about for other reasons than scatter.
    model, start = model_at_mix(models, plays, goal, may_be_scatter=is_stalled and not models.stops)

    age = len(experience.plays) + _LESSONS_AS_PLAYS * bool(lessons)
    caution = LEAST_CAUTION + caution_while_young(grid, last.response, impacts.target, age)
    errors = None
    if hindsight and unseen:
        responses = (unseen[0].response, unseen[1].response, grid.reduced(hindsight.expected, plant.scales))
        errors = LastErrors(grid, *(grid.weighted(impacts.target - response) for response in responses))
        caution += errors.surprise()
    bounds = bounds_of(known, impacts, start, models.inverse_share, ceilings)
    # A hit on a stop always rings above the band, and has safeguards of its own.
    if not models.stops:
        ringing = ringing_above_band(grid, base.response)
        caution += caution_at_ringing(grid, last.response, impacts.target, ringing)
        bounds = with_room_for_ringing(bounds, last, impacts.target, ringing)
        start = grid.without_outer_skirt(start) if age >= _EXPERIENCED else start
    problem = Problem(model, start, _pace(last, age), goal, np.ones(grid.length, np.float32), caution, bounds)
    problem = _safeguarded(problem, models, last, errors, impacts, is_stalled)
    wary = wary_travel(known, impacts, models.stops, everywhere=age >= _EXPERIENCED)
    travel = bounds.travel.within(wary)
    wanted = drive_for(problem, travel, last, impacts)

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
    shares = np.maximum(dips(familiar, _DIP_SAMPLES), first_shares(grid, impacts.ordinary))
    return grid.lines(shares * grid.signals(impacts.ordinary))


def _safeguarded(
    problem: Problem, models: Models, last: Seen, errors: LastErrors | None, impacts: Impacts, is_stalled: bool
) -> Problem:
    """Damp the chatter. With a stop, anchor the step to the last contact; without one, lean on the textbook step."""
    grid = last.grid
    if models.stops:
        price = np.minimum(_ANCHOR_OVER_CAUTION * problem.caution, _MOST_ANCHOR)
        problem = replace(problem, anchor=Anchor(response_of(models.stops, last), price))
    if errors is None:
        return problem
    is_calm = ~widened(impacts.moments, 4 * IMPACT_REACH)
    if is_stalled:
        problem = replace(problem, caution=problem.caution + is_calm * errors.chatter())
    if models.stops:
        return problem
    textbook = grid.weighted(problem.goal - problem.model(problem.start).response)
    return replace(problem, pull=Pull(textbook, is_calm * errors.pull()))


def _pace(last: Seen, age: int) -> Array:
    """Once peaks have stopped growing and the stroke has room, the bounds no longer stiffen the slow lines."""
    grid = last.grid
    has_room = (np.abs(last.travel).max(axis=1) < 0.8 * grid.strokes).all()
    return grid.pace(0.15 if age >= MEMORY - 1 and has_room else 1.0)
