"""Changing an iteration's settings, its profile or its FRF between two plays."""

from dataclasses import dataclass

from rigdrive.errors import InputError, concerning
from rigdrive.formats.files import read
from rigdrive.identification.frf import FRF
from rigdrive.iteration import transitions
from rigdrive.iteration.control import control_of, require_fitting_frf, require_same_zero
from rigdrive.iteration.folder import TARGET, Folder
from rigdrive.iteration.options import IterationOptions, gains_of
from rigdrive.iteration.preparation import check_target, require_same_rig
from rigdrive.iteration.state import State
from rigdrive.rigs.profile import Profile


@dataclass(frozen=True)
class Adjustment:
    """What is None stays. `is_own_copy` marks a profile that is the folder's own with other bands or weights."""

    options: IterationOptions | None = None
    profile: Profile | None = None
    frf: FRF | None = None
    is_own_copy: bool = False

    def changes_control(self, old: Profile) -> bool:
        return self.frf is not None or control_of(self.profile or old, "") != control_of(old, "")


def require_fitting(folder: Folder, state: State, wanted: Adjustment, accept: bool) -> None:
    """Refuse what does not fit, before anything else is done. New control is checked as a start is."""
    old, new = folder.profile, wanted.profile or folder.profile
    gains_of(wanted.options or state.settings, old)
    require_same_rig(old, new)
    if not wanted.changes_control(old):
        return
    with concerning(folder.path):
        require_same_zero(control_of(old, ""), control_of(new, ""))
    plant = folder.plant_with(new, wanted.frf)
    check_target(plant, read(folder.path / TARGET), accept, state.settings.slope)
    require_fitting_frf(folder.plant, plant, folder.played(state.active[-1]) if state.active else None, accept)


def adjusted(folder: Folder, state: State, wanted: Adjustment) -> State:
    if not (wanted.options or wanted.profile or wanted.frf):
        return state
    old, new = folder.profile, wanted.profile or folder.profile
    origin = folder.origin_of(new) if wanted.profile and not wanted.is_own_copy else state.rig
    is_retuned = wanted.changes_control(old)
    rig_changes = is_retuned or (new.drive, new.response) != (old.drive, old.response)
    changed = transitions.adjusted(state, wanted.options or state.settings, origin, rig_changes)
    if changed.next is None and folder.recordings_of(state.next):
        raise InputError(
            f"{folder.path}: the waiting drive has been played; take that play first, then change the settings"
        )
    if is_retuned:
        # This stores the time axis and the control so far. Whichever file is replaced then, the next load sees it.
        folder.commit(transitions.withdrawn(state))
    if wanted.frf:
        folder.replace_frf(wanted.frf, state.drives_written)
    if wanted.profile:
        # The profile goes first: should the process die now, the next one judges the waiting drive by it.
        folder.put_profile(new)
    changed = folder.commit(changed)
    if not is_retuned:
        return changed
    changed = folder.commit(folder.load())
    for play in changed.plays:
        folder.put_errors(play.number, play.channels)
    return changed
