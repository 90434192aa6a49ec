"""From printed or stored times to one sample rate."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from rigdrive.errors import InputError
from rigdrive.signals.history import Array

_TIME_WORDS = "time|t|tout|zeit|temps|tiempo|tempo|tid|tijd|czas|timestamp|date|datum|datetime|uhrzeit|时间|時間|время"
_TIME_NAME = re.compile(
    rf"((elapsed|rel|relative|abs|absolute|test|run|running|total|date|sample)[ _.]?)?({_TIME_WORDS})"
    r"([ _]?(stamps?|elapsed|vector|axis|base))?([ _/]+(in )?(?P<unit>[a-zµμ]+))?|(?P<bare>seconds?|secs?|millis|ms)",
    re.IGNORECASE,
)
_TIME_UNITS = {
    "s": "s|secs?|seconds?|sek|sekunden?|秒", "ms": "ms|mse[ck]s?|millis|millise[ck][ou]nd(s|en?)?",
    "us": "[uµμ]s|[uµμ]se[ck]s?|mi[ck]rose[ck][ou]nd(s|en?)?", "ns": "ns|nsecs?|nanose[ck][ou]nd(s|en?)?",
    "min": "min|minute[sn]?", "h": "h|hrs?|hours?|stunden?", "d": "days?|tage?",
}  # fmt: skip
# Loggers that stamp each sample scatter by a little; this share of a step still counts as even.
_JITTER = 0.2
_CLOCK_DRIFT = 1.5e-6
_SHORTEST_RULER = 10


def words_of(name: str) -> list[str]:
    """The parts of a name such as Data1_timeForce, in lower case."""
    return [word.lower() for word in re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))]


def words_beside_time(name: str) -> list[str] | None:
    """What a name says apart from the word for time, or None if it has no such word."""
    words = words_of(name)
    others = [word for word in words if not re.fullmatch(rf"{_TIME_WORDS}|\w*zeit|utc", word)]
    return others if len(others) < len(words) else None


def is_time_word(name: str) -> bool:
    """Whether the name alone means the time. A lone T may be a torque or a temperature."""
    others = words_beside_time(name)
    return len(name) > 1 and bool(
        _TIME_NAME.fullmatch(name.strip()) or (others and len(others) == 1 and time_unit_of(others[0]))
    )


def time_unit_of(unit: str) -> str | None:
    word = unit.strip().partition(" since ")[0]
    return next((key for key, words in _TIME_UNITS.items() if re.fullmatch(words, word, re.IGNORECASE)), None)


def named_as_time(name: str, unit: str) -> tuple[bool, str | None]:
    """Whether the labels say that this column is the time, and in which unit. The name may end in that unit."""
    match, others = _TIME_NAME.fullmatch(name.strip()), words_beside_time(name)
    in_name = others[-1] if others and time_unit_of(others[-1]) else ""
    if others and re.fullmatch(r"\d\d+", "".join(others[-2:-1])):
        # That may be a multiple, as in "Time (10 ms)".
        in_name = ""
    stated = unit or (match and (match["unit"] or match["bare"])) or in_name
    if time_unit_of(stated):
        return bool(match or in_name or re.search(r"time|zeit", name, re.IGNORECASE)), time_unit_of(stated)
    return bool(match) and not stated, None


def _simple_rates(rate: float) -> Iterator[float]:
    """Rates near `rate`, the ones that people choose first."""
    for digits in range(1, 13):
        if digits == 3:
            yield from (2.0 ** round(math.log2(rate * tens)) / tens for tens in (1, 10, 100))
        yield float(f"{rate:.{digits}g}")
        yield float(f"{1 / float(f'{1 / rate:.{digits}g}'):.15g}")


def rate_from_step(step: str, digits: int) -> float:
    """The rate behind a printed time step that was rounded to at least `digits` significant digits.

    >>> rate_from_step("4.882812E-03", 7), rate_from_step("4.882813E-03", 7), rate_from_step("0.004", 7)
    (204.8, 204.8, 250.0)
    """
    value = float(step)
    if not 1e-12 < value < 1e12:
        raise InputError(f"its time step of {step} s is impossible; export the file again")
    printed = len(Decimal(step).as_tuple().digits)
    slack = 0.51 * 10.0 ** (math.floor(math.log10(value)) + 1 - max(digits, min(printed, 7)))
    return next((rate for rate in _simple_rates(1 / value) if abs(1 / rate - value) <= slack), 1 / value)


@dataclass(frozen=True)
class Timing:
    """`rate` fits the times; `grid` holds each sample's place on it if some are missing."""

    rate: float
    even: bool
    grid: Array | None = None
    uncertainty: float = 0.0


def _resolution(time: Array) -> float:
    """The last printed digit of the largest times, or the spacing of their number type."""
    largest = time[-500:] if abs(time[-1]) >= abs(time[0]) else time[:500]
    spacing = float(np.spacing(np.abs(largest).max()))
    for power in range(3, -10, -1):
        digit, values = 10.0**power, largest.astype(float)
        if (
            digit > 20 * spacing
            and np.abs(values - np.rint(values / digit) * digit).max() <= 2 * spacing + 1e-6 * digit
        ):
            return digit
    return 2 * spacing


def _fit(time: Array, places: Array, resolution: float, hint: float | None) -> Timing | None:
    """The simplest rate that puts every time at its place, within rounding and jitter."""
    centred = places - places.mean()
    step = float(centred @ time / (centred @ centred))
    scatter = float(np.ptp(time - step * places))
    if scatter > max(1.5 * resolution, _JITTER * step):
        return None
    exact = scatter <= 1e-6 * step
    allowed = 2 * scatter + 1e-9 * step if exact else max(min(1.001 * resolution, 3 * scatter), 1.05 * scatter)
    if hint and np.ptp(time - places / hint) <= max(allowed, 1.001 * min(resolution, 1e9 if not exact else step / 4)):
        return Timing(hint, True)
    for rate in _simple_rates(1 / step):
        is_drift = abs(rate * step - 1) < _CLOCK_DRIFT and float(f"{rate:.4g}") == rate
        if is_drift or (abs(1 / rate - step) * places[-1] <= 2 * allowed and np.ptp(time - places / rate) <= allowed):
            return Timing(rate, True, uncertainty=0.0 if exact else allowed / time[-1])
    return Timing(1 / step, True, uncertainty=allowed / time[-1])


def even_rows_advice(time: Array) -> str:
    """The advice to count rows in place of times, but only if no row seems lost, doubled or out of order."""
    rows = np.flatnonzero(np.isfinite(time))
    known = time[rows].astype(float)
    if len(rows) > 1 and known.min() < known.max():
        half = len(rows) // 2
        with np.errstate(over="ignore", invalid="ignore"):
            step = np.median((known[-half:] - known[:half]) / (rows[-half:] - rows[:half]))
            off = known - step * rows
            # Stamps that are coarser than the rows stand still between their ticks.
            tick = np.diff(known).max() if np.median(np.diff(known)) == 0 else 0
            strays = ~(np.abs(off - np.median(off)) < max(0.75 * step, min(tick, 1.0)))
        # A lone stamp may be wrong. Two in a row, or one at an end, may as well be right.
        if not step > 0 or (strays[1:] & strays[:-1]).any() or strays[-1]:
            return ""
    return ", or take its rows as evenly spaced with --time-column none --rate HZ"


def from_clock_digits(time: Array, is_sure: bool = False) -> Array:
    """Seconds for a time of day that is written as hhmmss.ss. Unless that is sure, a jump at a full minute shows it."""
    if not (0 if is_sure else 100) <= time[0] < 240_000 or not 0 <= time[-1] < 240_000:
        return time
    steps = np.diff(time.astype(float))
    if not is_sure and not (np.abs(steps) >= 40).any():
        return time
    hours, rest = np.divmod(time.astype(float), 10_000)
    minutes, seconds = np.divmod(rest, 100)
    if not (is_sure or ((minutes < 60) & (seconds < 60) & (hours < 24)).all()):
        return time
    converted = np.round(3600 * hours + 60 * minutes + seconds, 6)
    converted[1:] += 86_400 * np.cumsum(np.diff(converted) < -86_000)
    return converted if is_sure or np.ptp(np.diff(converted)) < min(np.ptp(steps) / 4, 10) else time


def without_clock_digits(time: Array, seconds: float) -> tuple[Array, float]:
    """The times and the seconds in one of their units, after reading hhmmss.ss or hhmmssmmm as what they are."""
    if seconds == 1 and (converted := from_clock_digits(time)) is not time:
        return converted, 1.0
    if seconds in (1, 1e-3) and 1e5 <= time[0] < 2.4e8 and time[0] % 1 == 0:
        digits = time / 1000
        if (converted := from_clock_digits(digits)) is not digits:
            return converted, 1.0
    return time, seconds


def analyse_time(time: Array, seconds_per_unit: float = 1.0, hint: float | None = None) -> Timing:
    """Tell even sampling, rounded in print, from gaps and from uneven time. `hint` is a rate that the user gave."""
    if len(time) < 2:
        raise InputError("it has only one sample, which gives no sample rate; state one with --rate")
    if not np.isfinite(time).all():
        raise InputError(
            f"the time is missing in data row {np.flatnonzero(~np.isfinite(time))[0] + 1}; "
            f"mend the file{even_rows_advice(time)}"
        )
    resolution = _resolution(time if time.dtype.kind == "f" else time.astype(float)) * seconds_per_unit
    with np.errstate(over="ignore", invalid="ignore"):
        elapsed = (time.astype(float) - float(time[0])) * seconds_per_unit
        steps = np.diff(elapsed)
    if not (steps >= 0).all() or not 1e-12 < elapsed[-1] < 1e15:
        raise InputError(
            "the time does not move forward at data row "
            f"{np.argmin(steps > 0 if (steps >= 0).all() else steps >= 0) + 2}; "
            f"sort or split the file{even_rows_advice(time)}"
        )
    usual = float(np.median(steps))
    odd = np.count_nonzero(np.abs(steps - usual) > 0.6 * usual)
    # A few long steps are lost samples, although rounding a slightly lower rate would print the same.
    if odd == 0 or odd >= max(3, 0.015 * len(steps)) or hint:
        timing = _fit(elapsed, np.arange(len(time), dtype=float), resolution, hint)
        if timing and (odd == 0 or odd >= max(3, 0.015 * len(steps)) or timing.rate == hint):
            return timing
    if usual > 0:
        strides = np.rint(steps / steps[np.abs(steps - usual) <= 0.6 * usual].mean()) if odd < len(steps) else steps * 0
        places = np.concatenate([[0], np.cumsum(strides)])
        if strides.min() >= 1 and odd and (timing := _fit(elapsed, places, resolution, hint)):
            return Timing(timing.rate, True, places.astype(np.int64), timing.uncertainty)
    return Timing(len(steps) / elapsed[-1], False)


def looks_like_time(values: Array) -> bool:
    """Whether an unlabelled column climbs steadily, as no load does."""
    if len(values) < 3 or not np.isfinite(values).all() or np.abs(values).max() > 1e19:
        return False
    steps = np.diff(values.astype(float))
    usual = np.median(steps)
    return bool(steps.min() >= 0 and usual > 0 and np.mean(np.abs(steps - usual) <= 1.01 * usual) > 0.9)


def is_ruler(values: Array) -> bool:
    """Whether a column climbs in steps so even, and for so long, that it can only be an axis."""
    if len(values) < _SHORTEST_RULER or not looks_like_time(values):
        return False
    steps = np.diff(values.astype(float))
    # Rounding in print gives two sizes of step, and a lost row a few more.
    usual = np.median(steps)
    alike = np.abs(steps - usual) <= max(1.001 * _resolution(values.astype(float)), 1e-3 * usual)
    return bool(alike.mean() > 0.95)
