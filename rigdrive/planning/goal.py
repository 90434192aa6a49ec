"""The damage that a schedule is to reach: that of a duty cycle, or of load spectra."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rigdrive.errors import InputError, quoted, require_positive
from rigdrive.fatigue.damage import GOODMAN_RULES, DamageRule, Strengths, rules_for
from rigdrive.fatigue.rainflow import DEFAULT_SLOPE
from rigdrive.fatigue.sequences import Mix, mix_channel_damage
from rigdrive.fatigue.sn_curve import Curves, SNCurve
from rigdrive.planning.duty import DutyCycle, Event, on_common_channels


@dataclass(frozen=True)
class DamageGoal:
    """The damage that each channel is to get.

    `from_duty` and `from_spectra` make one. Given directly, it is pseudo-damage.

    Parameters
    ----------
    damage : mapping of str to float
        By channel.
    units : mapping of str to str
        The unit that each channel's damage is in.
    slope : float
        The S-N slope of the pseudo-damage.
    """

    damage: Mapping[str, float]
    units: Mapping[str, str]
    slope: float = DEFAULT_SLOPE
    field: Mix = ()
    rules: Sequence[DamageRule] = ()
    assumption: str = ""

    @classmethod
    def from_duty(
        cls,
        events: Sequence[Event],
        goal_km: float,
        slope: float = DEFAULT_SLOPE,
        *,
        curves: Curves | None = None,
        mean: str = "none",
        tensile_strength: Strengths | None = None,
    ) -> "DamageGoal":
        """The damage of a distance in the field, with the cycles between its events. It holds in RP directions too.

        Parameters
        ----------
        events : sequence of Event
        goal_km : float
        slope, curves, mean, tensile_strength
            As for `equivalent_mileage`.

        Returns
        -------
        DamageGoal
        """
        require_positive("--goal-km", goal_km)
        duty, events = DutyCycle.of(events), on_common_channels(events)
        field = duty.mix([event.field for event in events], goal_km / duty.km)
        names, units = events[0].field.names, events[0].field.units
        rules = rules_for(names, units, slope, curves, mean, tensile_strength)
        damage = dict(zip(names, mix_channel_damage(field, rules), strict=True))
        return cls(damage, dict(zip(names, units, strict=True)), slope, field, rules, duty.assumption())

    @classmethod
    def from_spectra(cls, spectra: Sequence[Mapping[str, Any]]) -> "DamageGoal":
        """The damage of load spectra, each by its own mean rule and S-N curve.

        Parameters
        ----------
        spectra : sequence of dict
            One for each channel, as `Spectrum.to_dict` gives it and its JSON file holds it.

        Returns
        -------
        DamageGoal
        """
        names = [spectrum["name"] for spectrum in spectra]
        if not names or len(set(names)) < len(names):
            raise InputError(f"the spectra are for {quoted(names) or 'no channel'}; give one for each channel")
        damage = {spectrum["name"]: spectrum["spectrum_damage"] for spectrum in spectra}
        units = {spectrum["name"]: spectrum["unit"] for spectrum in spectra}
        return cls(damage, units, spectra[0]["slope"], rules=[_rule_of(spectrum) for spectrum in spectra])


def _rule_of(spectrum: Mapping[str, Any]) -> DamageRule:
    settings = spectrum["settings"]
    factor, mean = settings["stress_per_load"], settings["mean"]
    curve = SNCurve(**settings["curve"]).for_load(factor) if settings["curve"] else None
    strength = settings["tensile_strength"] / factor if mean in GOODMAN_RULES else None
    return DamageRule(spectrum["slope"], curve, mean, strength, spectrum["name"])
