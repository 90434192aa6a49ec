"""Units as loggers spell them, and the factor between two of them."""

import re
import unicodedata
from functools import cache
from typing import Any

from rigdrive.errors import InputError

# Spellings that pint would misread: to it, g is a gram, Nm a yarn count and MM a megamolar.
_WORDS = {
    "g": "standard_gravity", "G": "standard_gravity", "gn": "standard_gravity", "mg": "millistandard_gravity",
    "Nm": "(N*m)", "kNm": "(kN*m)", "KNm": "(kN*m)", "daNm": "(daN*m)", "Nmm": "(N*mm)", "kNmm": "(kN*mm)",
    "KN": "kN", "kn": "kN", "MM": "mm", "DEG": "deg", "Deg": "deg", "Grad": "deg", "MPA": "MPa", "Mpa": "MPa",
    "lb": "lbf", "lbs": "lbf", "kip": "kilolbf", "sec": "s", "Sec": "s", "v": "V", "Volt": "V", "Volts": "V",
    "ue": "(um/m)", "uE": "(um/m)", "uε": "(um/m)", "ustrain": "(um/m)", "microstrain": "(um/m)", "strain": "(m/m)",
}  # fmt: skip
_NO_UNIT = {"", "unknown", "none", "-"}
_FACTOR = r"[^\W\d]+(\*\*-?\d)?"
_PRODUCT = re.compile(rf"(1|%|{_FACTOR})([*/]{_FACTOR}){{0,6}}")


def is_blank(unit: str) -> bool:
    return unit.strip().lower() in _NO_UNIT


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _expression(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit.strip()).replace("μ", "u").replace("°", "deg").replace("−", "-")
    text = re.sub(r"\s*/\s*", "/", text).replace("**", "^")
    text = re.sub(r"(?<=[^\W\d])\^?(-?\d)", r"^\1", text)
    return re.sub(r"\s*[.·⋅*]\s*|\s+|(?<=[^\W\d])-(?=[^\W\d])", "*", text).replace("^", "**")


@cache
def _in_base_units(unit: str) -> tuple[float, Any] | None:
    """None for what is no plain multiple of base units, such as °C, dB or an unknown word."""
    expression = _expression(unit)
    if not _PRODUCT.fullmatch(expression):
        return None
    expression = re.sub(r"[^\W\d]+", lambda word: _WORDS.get(word[0], word[0]), expression)
    try:
        zero, one = (_registry().Quantity(value, expression).to_root_units() for value in (0.0, 1.0))
    except Exception:  # pint raises many unrelated types for text that it cannot parse
        return None
    return (float(one.magnitude), one.units) if zero.magnitude == 0 else None


def conversion_factor(source: str, target: str) -> float:
    """The number that turns a value in `source` into one in `target`.

    >>> conversion_factor("kN", "N")
    1000.0
    >>> conversion_factor("g", "m/s²")
    9.80665
    """
    if _expression(source) == _expression(target) or (is_blank(source) and is_blank(target)):
        return 1.0
    if is_blank(source) or is_blank(target):
        known = target if is_blank(source) else source
        raise InputError(f"no unit is given to match '{known}'; state it with --channels \"NAME [{known}]\"")
    have, want = _in_base_units(source), _in_base_units(target)
    if have is None or want is None or have[1] != want[1]:
        raise InputError(
            f"its unit '{source}' cannot be converted to '{target}'; check that this is the right channel, "
            'or correct a wrong label with --channels "NAME [UNIT]"'
        )
    return float(f"{have[0] / want[0]:.15g}")


def is_convertible(source: str, target: str) -> bool:
    try:
        return bool(conversion_factor(source, target))
    except InputError:
        return False


def is_acceleration(unit: str) -> bool:
    return is_convertible(unit, "m/s^2")
