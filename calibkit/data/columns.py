"""Recognising what a column holds from its header."""

import re
import unicodedata
from typing import NamedTuple

from calibkit.data import units

_ROLES = {
    "date": "dates?r?|datetime|datum|fecha|data|timestamp|dt|time|zeit|zeitstempel|yyyymmdd|validtime|dateheure",
    "year": "year|yr|yyyy|yy|annee|jahr|ano|anno",
    "month": "month|mnth|mon|mo|mm|mois|monat|mes|mese",
    "day": "day|da|dy|dd|jour|tag|dia|giorno",
    "doy": "doy|yday|jday|dayofyear|julianday",
    "hour": "hour|hr|hh|heure|stunde|hora|uhrzeit",
    "minute": "minute|min|mi",
    "precip": "p|pr|pp|ppt|pcp|prcp|prec|precip|ptot|tp|rr|precipitations?|precipitacion|precipitazione"
    "|rain|rainfall|pluie|niederschlag|lluvia",
    "pet": "e|ep|pe|pet|etp|et0|eto|et|etpot|epot|pev|peti|evap|evaporation|evapotranspiration|turc|verdunstung"
    "|(potential|pot|reference)(et|evap|evaporation|evapotranspiration).*",
    "temp": "t|ta|tm|tg|tas|t2m|tair|tavg|tave|tmean|tmoy|temp|airtemp|(air)?temperatur[ea]?|lufttemperatur",
    "tmin": "tn|tmin|tasmin|mintemp|tempmin|temperaturemin|min(imum)?temperature",
    "tmax": "tx|tmax|tasmax|maxtemp|tempmax|temperaturemax|max(imum)?temperature",
    "discharge": "q|qobs|obsq|discharge|flow|streamflow|riverflow|runoff|debit|abfluss|durchfluss|caudal|portata"
    "|observed|obs",
}
_PATTERNS = {role: re.compile(names) for role, names in _ROLES.items()}
DATE_ROLES = ("date", "year", "month", "day", "doy", "hour", "minute")
VALUE_ROLES = ("precip", "pet", "temp", "tmin", "tmax", "discharge")

# airGR's names carry their unit; USGS's carry a parameter code.
_WITH_UNIT = {"qmm": "mm", "qmmd": "mm/day", "qmmh": "mm/h", "qls": "l/s", "qm3s": "m3/s", "qcfs": "ft3/s"}
_USGS_CODES = {"00060": ("discharge", "ft3/s"), "00045": ("precip", "in")}
_FILLER = {"total", "sum", "mean", "avg", "average", "daily", "hourly", "2m", "air", "observed", "obs", "measured"}
_NOT_VALUES = {"cd", "flag", "flags", "qc", "quality", "code", "sim", "simulated", "dewpoint", "soil", "water"}


class Meaning(NamedTuple):
    role: str | None
    unit: str  # as written, so that an unknown one can be named
    certain: bool = True  # False where only one word of the header is known


def _role(name: str) -> str | None:
    return next((role for role, pattern in _PATTERNS.items() if pattern.fullmatch(name)), None)


def meaning(header: str) -> Meaning:
    header, unit = header[:200].strip(), ""
    if bracket := re.search(r"[(\[{]([^)\]}]*)[)\]}]", header):
        header, unit = header[: bracket.start()] + " " + header[bracket.end() :], bracket[1].strip()
    elif not unit:
        for cut in re.finditer(r"(?<=\S)[\s_,./-]+(?:in\s+|en\s+)?", header):
            if units.recognise(header[cut.end() :]):
                header, unit = header[: cut.start()], header[cut.end() :]
                break
    plain = "".join(c for c in unicodedata.normalize("NFKD", header) if not unicodedata.combining(c))
    words = re.findall(r"[a-z0-9]+", plain.lower())
    if _NOT_VALUES.intersection(words):
        return Meaning(None, unit)
    for code in _USGS_CODES.keys() & set(words):
        # The daily mean, 00003, goes before a minimum or a maximum.
        return Meaning(*_USGS_CODES[code], certain=words[-1] in (code, "00003", "00006"))
    name = "".join(words)
    if name in _WITH_UNIT:
        return Meaning("discharge", unit or _WITH_UNIT[name], certain=name.startswith("qmm"))
    role = _role(name) or _role("".join(word for word in words if word not in _FILLER))
    if role:
        return Meaning(role, unit)
    roles = {_role(word) for word in words if len(word) > 2 or word in ("q", "p")} & {*VALUE_ROLES, "date"}
    return Meaning(roles.pop() if len(roles) == 1 else None, unit, certain=False)
