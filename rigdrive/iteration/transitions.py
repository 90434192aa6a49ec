"""From a state and an event to the next state. Nothing here touches the disk or the rig.

no drive waits ── written ──> a drive waits ── played ──> no drive waits
                                    ├── adjusted, rolled_back, withdrawn ──> no drive waits
                                    └── halted ──> halt ── written or played ──> as above
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from rigdrive.errors import InputError
from rigdrive.iteration.options import IterationOptions, give_same_drive
from rigdrive.iteration.state import Change, Control, Drive, Halt, Origin, Outcome, Play, State, best_play
from rigdrive.rigs import safety
from rigdrive.rigs.limits import LOAD, Loads, Peak
from rigdrive.rigs.profile import Profile

# A play has diverged when it is this much worse than the best, relatively and absolutely.
_DIVERGED_FACTOR, _DIVERGED_MARGIN = 1.3, 0.01
_CAUTION_AFTER_DIVERGING, _ADAPTIVE_RECOVERY = 0.5, 1.5

AnyDrive = TypeVar("AnyDrive", bound=Drive)


def under_limits(state: State, profile: Profile) -> State:
    """Judge every play, and the waiting drive, by the limits and the damage window in force."""

    def judged(drive: AnyDrive) -> AnyDrive:
        return replace(drive, barred=safety.beyond_limits(drive.extremes, profile, drive.idle))

    window = state.settings.damage_window if any(play.damage_scales for play in state.active) else None
    plays = tuple(replace(judged(play), off_window=_off_window(play, window)) for play in state.plays)
    return replace(state, plays=plays, next=state.next and judged(state.next))


def _off_window(play: Play, window: tuple[float, float] | None) -> float:
    if window is None:
        return 0.0
    lowest, highest = play.damage_range
    return math.log(max(1.0, window[0] / max(lowest, 1e-30), highest / window[1]))


def written(state: State, drive: Drive) -> State:
    return replace(state, next=drive, halt=None, drives_written=drive.number)


def withdrawn(state: State) -> State:
    return replace(state, next=None)


def played(state: State, outcome: Outcome, loads: Loads, accepted: bool) -> State:
    """A repaired play is provisional unless `accepted`, or unless it follows another, as with a lasting hum."""
    drive = state.unanswered
    assert drive is not None
    best = _best_alike(drive, state.plays, state)
    motion = tuple(extreme for extreme in drive.extremes if extreme.quantity != LOAD)
    measured = replace(drive, idle=loads.idle, extremes=motion + loads.extremes)
    follows_repairs = bool(state.active and state.active[-1].repairs)
    play = Play(
        **vars(measured),
        **vars(outcome),
        diverged=_has_diverged(drive, outcome.worst_rms_error, best),
        undone=False,
        provisional=bool(outcome.repairs) and not accepted and not follows_repairs,
    )
    return replace(state, plays=(*state.plays, play), next=None, halt=None)


def _best_alike(drive: Drive, plays: Sequence[Play], state: State) -> Play | None:
    """The best of the `plays` that were made with the same control as the `drive`, and so can be its measure."""
    first = max((change.after for change in state.changes if change.after < drive.number), default=0)
    return best_play([play for play in plays if play.number > first])


def _has_diverged(drive: Drive, error: float, best: Play | None) -> bool:
    lowest = best.worst_rms_error if best else float("inf")
    # Aiming at the damage is an error by design.
    margin = _DIVERGED_MARGIN + max((abs(scale - 1) for scale in drive.damage_scales.values()), default=0.0)
    return error > max(_DIVERGED_FACTOR * lowest, lowest + margin)


def retuned(state: State, control: Control, text: str, rescored: Sequence[Play]) -> State:
    """The state under another `control`, by which its plays have been `rescored`."""
    assert state.control is not None
    plays: list[Play] = []
    for play in rescored:
        best = _best_alike(play, plays, state)
        plays.append(replace(play, diverged=_has_diverged(play, play.worst_rms_error, best)))
    change = Change(state.drives_written, text, state.control)
    return replace(state, plays=tuple(plays), control=control, changes=(*state.changes, change))


def halted(state: State, overloads: tuple[Peak, ...]) -> State:
    assert state.unanswered is not None
    return replace(state, next=None, halt=Halt(state.unanswered, overloads))


def adjusted(state: State, options: IterationOptions, origin: Origin, rig_changes: bool) -> State:
    """New settings, limits or control withdraw a waiting drive that was made for the old ones."""
    keeps_drive = give_same_drive(options, state.settings) and not rig_changes
    if state.next and state.next.damage_scales and options.damage_window != state.settings.damage_window:
        keeps_drive = False
    return replace(state, settings=options, rig=origin, next=state.next if keeps_drive else None)


def rolled_back(state: State, to: int | None) -> State:
    """Set aside the last play, or all after drive `to`."""
    numbers = [play.number for play in state.active]
    if not numbers or to not in (None, 0, *numbers):
        raise InputError(f"there is no such play to go back to; the plays in use are {numbers or 'none'}")
    last_kept = numbers[-1] - 1 if to is None else to
    plays = tuple(replace(play, undone=True) if play.number > last_kept else play for play in state.plays)
    # With all plays kept, the law would offer the halted drive again.
    return replace(state, plays=plays, next=None, halt=state.halt if last_kept == numbers[-1] else None)


@dataclass(frozen=True)
class Basis:
    """The `plays` that the next step learns from. It starts from the last of them, with its gains times `caution`."""

    plays: list[Play]
    caution: float


def basis_of(state: State) -> Basis:
    plays = state.active
    if not plays:
        return Basis([], 1.0)
    best = _best_alike(plays[-1], plays, state)
    # What made the steps shorter before a change may be mended by it.
    caution = plays[-1].caution if plays[-1].number > state.changed_after else 1.0
    if plays[-1].diverged and best and best is not plays[-1]:
        others = [play for play in plays if play is not best]
        return Basis([*others, best], caution * _CAUTION_AFTER_DIVERGING)
    recovery = _ADAPTIVE_RECOVERY if state.settings.method == "adaptive" else 1.0
    return Basis(plays, min(1.0, caution * recovery))


def overtaken_play(state: State) -> Play | None:
    """The play that was the best until a limit was lowered, as long as no later play has kept the new limit."""
    best = best_play([replace(play, barred=()) for play in state.plays if not play.overloads])
    if best is None or any(play.number >= best.number and not play.barred for play in state.active):
        return None
    return state.play(best.number)
