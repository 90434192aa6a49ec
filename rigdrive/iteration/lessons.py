"""Plays of earlier iterations on the same rig, which a new iteration copies and learns from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rigdrive.errors import InputError, concerning, quoted, warn
from rigdrive.identification.plant import Plant
from rigdrive.identification.smoothing import without_scatter
from rigdrive.iteration.folder import STATE, Folder
from rigdrive.iteration.laws.plays import Played
from rigdrive.iteration.state import Lesson, State, best_play
from rigdrive.rigs.profile import Profile
from rigdrive.storage import PathLike

# The lessons hold up to this many periods of the band's top frequency, and at least one play.
_MOST_PERIODS = 16_000
# Two FRFs are of different rigs if a response's row differs by this share on most lines.
_OTHER_FRF = 0.3
_EARLY_PLAYS = 2


@dataclass(frozen=True)
class _Offer:
    lesson: Lesson
    play: Played
    severity: float


def lessons_from(folders: Sequence[PathLike], plant: Plant, accept: bool) -> tuple[tuple[Lesson, ...], Played | None]:
    """The most severe plays that there is room for, and their signals one after the other."""
    room, chosen = _MOST_PERIODS * plant.rate / plant.band[1], list[_Offer]()
    for path in folders:
        folder = Folder(path)
        if not folder.exists:
            raise InputError(f"{folder.path}: this is no iteration folder; give --learn-from one that holds {STATE}")
        state = folder.load()
        with concerning(folder.path):
            _require_same_rig(folder, plant, accept)
            offers = list(_offers(folder, state, plant))
            if not offers:
                raise InputError("it has no play to learn from; leave it out of --learn-from")
        chosen = _most_severe([*chosen, *offers], room)
    if not chosen:
        return (), None
    plays = [offer.play for offer in chosen]
    joined = Played(np.hstack([play.drive for play in plays]), np.hstack([play.response for play in plays]))
    return tuple(offer.lesson for offer in chosen), joined


def _most_severe(offers: Sequence[_Offer], room: float) -> list[_Offer]:
    chosen: list[_Offer] = []
    for offer in sorted({offer.lesson.recording_sha256: offer for offer in offers}.values(), key=lambda o: -o.severity):
        if not chosen or offer.lesson.samples <= room:
            chosen.append(offer)
            room -= offer.lesson.samples
    return chosen


def _offers(folder: Folder, state: State, plant: Plant) -> Iterator[_Offer]:
    """Its own lessons, its best play, and its first plays, which differ most from that."""

    def offer(lesson: Lesson, play: Played) -> _Offer:
        peaks = np.abs(play.response).max(axis=1) / plant.scales
        return _Offer(lesson, play, float(peaks[plant.judged].mean()))

    start, inherited = 0, folder.lessons(state)
    for lesson in state.lessons:
        assert inherited is not None
        part = slice(start, start + lesson.samples)
        yield offer(lesson, Played(inherited.drive[:, part], inherited.response[:, part]))
        start = part.stop
    best = best_play(state.plays)
    for play in state.active:
        if play is best or (play in state.active[:_EARLY_PLAYS] and not play.provisional):
            played = folder.played(play)
            lesson = Lesson(folder.path.resolve().name, play.number, play.recording_sha256, played.drive.shape[1])
            yield offer(lesson, played)


def _description(profile: Profile) -> dict[str, object]:
    return {
        "name": profile.name,
        "sample rate": profile.sample_rate,
        "drives": [(channel.name, channel.unit) for channel in profile.drive],
        "responses": [(channel.name, channel.unit) for channel in profile.response],
        "rest levels": [channel.rest for channel in profile.drive],
        "preloads": [channel.preload for channel in profile.response],
    }


def _require_same_rig(folder: Folder, plant: Plant, accept: bool) -> None:
    """Limits, bands and weights may differ. `accept` overrules only the FRFs, as one rig's can vary with the level."""
    theirs, ours = _description(folder.profile), _description(plant.profile)
    if differences := [key for key in ours if ours[key] != theirs[key]]:
        raise InputError(
            f"it ran on another rig, '{folder.profile.name}', which differs from '{plant.profile.name}' in its "
            f"{', '.join(differences)}; leave it out of --learn-from"
        )
    lines = plant.frf.lines_in((max(plant.band[0], folder.plant.band[0]), min(plant.band[1], folder.plant.band[1])))
    now, then = (
        without_scatter(frf).at(plant.frf.frequency[lines]) * plant.drive_scales
        for frf in (plant.frf, folder.plant.frf)
    )
    sizes = np.minimum(np.linalg.norm(now, axis=2), np.linalg.norm(then, axis=2)) + 1e-300
    apart = np.median(np.linalg.norm(now - then, axis=2) / sizes, axis=0) * (plant.weights > 0)
    if apart.max() > _OTHER_FRF:
        names = quoted(np.array(plant.profile.response_names)[apart > _OTHER_FRF])
        text = f"its FRF differs from this one by up to {apart.max():.0%}, on {names}, as on another rig or specimen"
        if not accept:
            raise InputError(f"{text}; leave it out of --learn-from. If it is the same after all, add --accept")
        warn(f"{folder.path}: {text}")
