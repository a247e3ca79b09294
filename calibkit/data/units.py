"""Units in headers, and conversion to millimetres a step and °C."""

import re
import unicodedata

from calibkit.arrays import Array
from calibkit.errors import InputError, unknown

_SPELLINGS = {
    "mm": r"mm|millimet(er|re)s?|kg/?m2|mm/(time)?step|mm/dt",
    "mm/day": r"(mm|kg/?m2)/?(d|day|j|jour|tag|dia)",
    "mm/h": r"(mm|kg/?m2)/?(h|hr|hour)",
    "mm/s": r"(mm|kg/?m2)/s",
    "cm": r"cm",
    "m": r"m",
    "m/day": r"m/(d|day)",
    "in": r"in|inch|inches",
    "in/day": r"(in|inch|inches)/(d|day)",
    "m3/s": r"m(3|\?)/?s(ec)?|cms|cumecs?|cbm/s|cubicmet(er|re)s/second",
    "l/s": r"l/?s(ec)?|lps|lit(er|re)s/second",
    "ft3/s": r"ft3/?s(ec)?|cfs|cusecs?|cubicfeet/second",
    "m3/day": r"m3/?(d|day)",
    "m3/h": r"m3/?(h|hr|hour)",
    "ML/day": r"ml/(d|day)|megalit(er|re)s/day",
    "degC": r"\W?o?c|deg(rees?)?c(elsius)?|celsius",
    "degF": r"\W?f|deg(rees?)?f(ahrenheit)?|fahrenheit",
    "K": r"k|kelvin|degk",
}
# Millimetres, and the seconds that they are per; None means per step.
_DEPTHS = {
    "mm": (1, None), "cm": (10, None), "m": (1000, None), "in": (25.4, None), "mm/day": (1, 86400),
    "mm/h": (1, 3600), "mm/s": (1, 1), "m/day": (1000, 86400), "in/day": (25.4, 86400),
}  # fmt: skip
CUBIC_METRES_A_SECOND = {
    "m3/s": 1.0, "l/s": 1e-3, "ft3/s": 0.3048**3, "m3/day": 1 / 86400, "m3/h": 1 / 3600, "ML/day": 1000 / 86400,
}  # fmt: skip


def recognise(text: str) -> str | None:
    """The standard spelling of a unit, or None."""
    text = unicodedata.normalize("NFKC", text[:60]).lower().replace("\u2212", "-").strip("()[]{} ")
    text = re.sub(r"[\s_]per[\s_]", "/", text)
    text = re.sub(r"[\s_.^*·â]", "", text).replace("m-2", "/m2")
    text = re.sub(r"/?(s|day|d|hr|h|j)-1$", r"/\1", text)
    return next((unit for unit, pattern in _SPELLINGS.items() if re.fullmatch(pattern, text)), None)


def stated(text: str) -> str:
    unit = recognise(text)
    if unit is None:
        raise unknown("unit", text, _SPELLINGS)
    return unit


def to_depth(values: Array, unit: str, step_seconds: int, area: float | None, label: str) -> Array:
    if unit in CUBIC_METRES_A_SECOND:
        if area is None:
            raise InputError(f"{label} is in {unit}. To convert it, give the catchment's area in km² with --area.")
        return values * (CUBIC_METRES_A_SECOND[unit] * step_seconds / (area * 1000))
    if unit not in _DEPTHS:
        raise InputError(f"{label} is in {unit}, which is not a depth or a flow. Correct it with --units.")
    millimetres, per_seconds = _DEPTHS[unit]
    return values * (millimetres * step_seconds / (per_seconds or step_seconds))


def to_celsius(values: Array, unit: str, label: str) -> Array:
    if unit not in ("degC", "degF", "K"):
        raise InputError(f"{label} is in {unit}, which is not a temperature. Correct it with --units.")
    return values - 273.15 if unit == "K" else (values - 32) / 1.8 if unit == "degF" else values
