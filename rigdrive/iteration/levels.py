"""The absolute loads of target and rig, which an error inside the band does not show."""

from collections.abc import Sequence
from dataclasses import asdict

from rigdrive.identification.plant import Plant
from rigdrive.iteration.state import LoadLevels
from rigdrive.rigs.limits import preloads
from rigdrive.signals.history import Array
from rigdrive.signals.units import is_acceleration
from rigdrive.tables import CHANNEL, UNIT, Column, Table

# A mean is lost when it is off by this share of the target's range, or of the target's mean if that is more.
_OF_RANGE, _OF_MEAN = 0.05, 0.01


def target_levels(plant: Plant, response: Array) -> tuple[LoadLevels, ...]:
    """For each response that the target holds. The rig's load is its preload plus `response`."""
    wanted, came = plant.target[:, plant.span] + plant.offsets, response[:, plant.span] + preloads(plant.profile)
    return tuple(
        LoadLevels(
            name=channel.name,
            unit=channel.unit,
            controlled=channel.is_controlled,
            target_mean=float(target.mean()),
            target_min=float(target.min()),
            target_max=float(target.max()),
            rig_mean=float(rig.mean()),
            rig_min=float(rig.min()),
            rig_max=float(rig.max()),
        )
        for channel, target, rig, is_held in zip(plant.profile.response, wanted, came, plant.held, strict=True)
        if is_held
    )


def lost_means(levels: Sequence[LoadLevels]) -> list[LoadLevels]:
    """The controlled channels whose mean is off. That of an acceleration is gravity or an offset, and no load."""
    return [
        level
        for level in levels
        if level.controlled
        and abs(level.rig_mean - level.target_mean)
        > max(_OF_RANGE * (level.target_max - level.target_min), _OF_MEAN * abs(level.target_mean))
        and (level.target_mean or level.target_max > level.target_min)
        and not is_acceleration(level.unit)
    ]


def levels_table(levels: Sequence[LoadLevels], title: str) -> Table:
    columns = [
        Column(f"{side}_{key}", f"{side.capitalize()} {key}", style=".4g")
        for key in ("mean", "min", "max")
        for side in ("target", "rig")
    ]
    return Table(title, [CHANNEL, UNIT, *columns], [asdict(level) for level in levels])
