"""Writing the next drive: state → law → safety gate → folder."""

from collections.abc import Mapping
from dataclasses import asdict, replace

from rigdrive import progress
from rigdrive.errors import warn
from rigdrive.formats.files import write
from rigdrive.identification.plant import Plant
from rigdrive.iteration import transitions
from rigdrive.iteration.control import without_lost_band
from rigdrive.iteration.damage_aim import aimed_target, damage_scales
from rigdrive.iteration.folder import Folder
from rigdrive.iteration.laws.adaptive import MEMORY, Proposal
from rigdrive.iteration.laws.choice import next_drive
from rigdrive.iteration.laws.plays import Experience, Hindsight, Played
from rigdrive.iteration.options import gains_of
from rigdrive.iteration.scoring import creeping_stretches, held_back
from rigdrive.iteration.state import Drive, Play, State
from rigdrive.rigs import safety
from rigdrive.rigs.limits import Levels, load_extremes, rest_levels
from rigdrive.storage import file_hash, step


def with_waiting_drive(folder: Folder, state: State) -> State:
    """The state with a drive that waits and keeps the limits in force. One is written if need be."""
    if state.next and state.next.barred:
        warn(f"{state.next.file} is withdrawn, as {safety.described(state.next.barred)}")
        state = folder.commit(transitions.withdrawn(state))
    if state.next:
        return state
    with progress.task("Computing the next drive"):
        return _lowered(folder, state) if state.halt else _stepped(folder, state)


def _lowered(folder: Folder, state: State) -> State:
    """The law knows nothing of the overload and would offer the same drive again."""
    assert state.halt is not None
    drive, gain = state.halt.drive, safety.gain_after_overload(state.halt.overloads)
    warn(f"drive {drive.number} overloaded the specimen; the next is that drive at {gain:.0%}")
    lowered = Played(gain * folder.drive_change(drive), gain * folder.get("predicted", drive.number))
    return write_drive(folder, state, Proposal(lowered), drive.based_on, drive.caution, drive.adopted)


def _stepped(folder: Folder, state: State) -> State:
    basis, method = transitions.basis_of(state), state.settings.method
    if basis.plays and basis.plays[-1] is not state.active[-1]:
        warn(
            f"drive {state.active[-1].number} diverged; the next starts from drive {basis.plays[-1].number}, "
            "with half the gain"
        )
    based_on = basis.plays[-1].number if basis.plays else None
    for play in state.plays:
        if play.undone and play.overloads and play.barred and play.based_on == based_on:
            warn(f"drive {play.number} took this step and overloaded the specimen; if that was real, lower --gain")
    gains, plant = basis.caution * gains_of(state.settings, folder.profile), folder.plant
    ceilings = safety.ceilings(folder.profile, _idle(plant, state), safety.LAW_HEADROOM, safety.LAW_HEADROOM)
    scales = damage_scales(folder, state, state.play(based_on))
    if method == "adaptive":
        experience, models = _experience(folder, state, basis.plays), folder.models(state)
    else:
        experience, models = Experience([folder.played(play) for play in basis.plays[-1:]]), None
    target = aimed_target(plant, scales)
    proposal = next_drive(plant, method, target, gains, experience, models, ceilings, state.drives_written)
    if basis.plays:
        trimmed = without_lost_band(proposal.play, basis.plays[-1].number, experience.plays[-1].drive, state, plant)
        proposal = replace(proposal, play=trimmed)
    return write_drive(folder, state, proposal, based_on, basis.caution, scales=scales)


def _experience(folder: Folder, state: State, plays: list[Play]) -> Experience:
    remembered = {play.number: folder.played(play) for play in plays[-MEMORY:]}

    def played(play: Play | None) -> Played:
        if play is None:
            return Played.at_rest(folder.plant)
        return remembered.get(play.number) or folder.played(play)

    hindsight = None
    # A first drive from the FRF alone says nothing about the models.
    if state.active and ((last := state.active[-1]).based_on is not None or state.lessons):
        hindsight = Hindsight(played(state.play(last.based_on)), folder.get("predicted", last.number), played(last))
    return Experience(list(remembered.values()), hindsight, folder.lessons(state))


def _idle(plant: Plant, state: State) -> Levels:
    """What the sensors read at rest, when that was last seen."""
    return state.active[-1].idle if state.active else plant.frf.settings.get("idle", {})


def write_drive(
    folder: Folder,
    state: State,
    proposal: Proposal,
    based_on: int | None,
    caution: float,
    adopted: bool = False,
    scales: Mapping[str, float] | None = None,
) -> State:
    """The one place where an iteration's drives are written."""
    plant, profile, number = folder.plant, folder.profile, state.drives_written + 1
    idle, path = _idle(plant, state), folder.file("drive", number)
    cleared, predicted = safety.fitted_drive(proposal.play.drive, proposal.play.response, plant.forward, profile, idle)
    made = step("iterate", rig=profile.name, drive=number, **asdict(state.settings))
    folder.put("predicted", number, predicted)
    if proposal.models:
        folder.put_models(number, proposal.models)
    provenance = (*state.inputs, made, *cleared.drive.provenance)
    write(replace(cleared.drive, provenance=provenance), path, force=True, frame=profile.frame)
    extremes = cleared.extremes + load_extremes(predicted, profile)
    at_limits = held_back(plant, Played(cleared.drive.data - rest_levels(profile), predicted), extremes, idle)
    drive = Drive(
        number=number,
        file=path.name,
        drive_sha256=file_hash(path),
        based_on=based_on,
        caution=caution,
        peaks=safety.peaks(extremes, profile, idle),
        held_back=at_limits + creeping_stretches(plant, proposal.creeping),
        adopted=adopted,
        idle=idle,
        extremes=extremes,
        damage_scales=dict(scales or {}),
    )
    return folder.commit(transitions.written(state, drive))
