"""UFF's dataset 164, whose system of units holds for every function that names no unit itself."""

from typing import Any

from rigdrive.errors import warn
from rigdrive.signals.units import conversion_factor, is_blank, is_convertible

_GENERAL = 1
# By the type of data: the SI unit with its powers of length and force, for a translation and for a rotation.
_FORCE, _PRESSURE = (("N", 0, 1), ("N.m", 1, 1)), (("Pa", -2, 1),) * 2
_QUANTITIES = {
    2: _PRESSURE,
    3: (("m/m", 0, 0),) * 2,
    8: (("m", 1, 0), ("rad", 0, 0)),
    9: _FORCE,
    11: (("m/s", 1, 0), ("rad/s", 0, 0)),
    12: (("m/s^2", 1, 0), ("rad/s^2", 0, 0)),
    13: _FORCE,
    15: _PRESSURE,
}


def apply_system(function: dict[str, Any], system: dict[str, Any], source: str) -> None:
    """Bring a function's values to SI units, and label them so, where it has no label of its own."""
    for axis, side, power in (("ordinate", "rsp", 1), ("orddenom", "ref", -1)):
        label, name = str(function.get(f"{axis}_axis_units_lab") or "").strip(), str(function["id1"]).strip()
        if (quantity := _quantity(function, axis, side)) is None:
            if axis == "ordinate" and is_blank(label) and (system["length"], system["force"]) != (1, 1):
                warn(f"{source}: '{name}' names no quantity, so the file's system of units cannot be applied to it")
            continue
        unit, lengths, forces = quantity
        to_si = 1 / (system["length"] ** lengths * system["force"] ** forces)
        if is_blank(label):
            function["data"], function[f"{axis}_axis_units_lab"] = function["data"] * to_si**power, unit
        elif is_convertible(label, unit) and abs(conversion_factor(label, unit) / to_si - 1) > 1e-3:
            warn(
                f"{source}: '{name}' is taken in its own unit, '{label}', though the file's system of units would make "
                f"one of that {to_si:.6g} {unit}; check a known value"
            )


def _quantity(function: dict[str, Any], axis: str, side: str) -> tuple[str, int, int] | None:
    kind = function.get(f"{axis}_spec_data_type")
    if kind in _QUANTITIES:
        return _QUANTITIES[kind][abs(int(function[f"{side}_dir"])) > 3]
    lengths, forces, temperatures = (
        int(function.get(f"{axis}_{key}_unit_exp") or 0) for key in ("len", "force", "temp")
    )
    if kind != _GENERAL or temperatures or not forces:
        # A length alone may as well be a velocity, as time has no exponent.
        return None
    parts = [base if power == 1 else f"{base}^{power}" for base, power in (("N", forces), ("m", lengths)) if power]
    return ".".join(parts), lengths, forces
