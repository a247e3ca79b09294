"""The settings of a calibration. Flags, calibkit.toml and `calibrate` all end up as one `Settings`."""

import contextlib
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from calibkit.data.text import read_text
from calibkit.errors import InputError, unknown

FORMAT_VERSION = 1
MAX_TOML_BYTES = 50 * 2**20
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
Checked = TypeVar("Checked", bound=BaseModel)


def seconds(value: Any) -> Any:
    """A duration such as 90, "45m", "1h30m" or "01:30:00"."""
    if hasattr(value, "total_seconds"):
        return value.total_seconds()
    if not isinstance(value, str):
        return value
    text = value.strip().lower()
    if clock := re.fullmatch(r"(\d+):(\d\d):(\d\d)", text):
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + int(clock[3])
    part = r"(\d+(?:\.\d+)?) ?(s|m|h|d)(?:ec|in|ours?|ays?)? ?"
    if re.fullmatch(f"(?:{part})+", text):
        return sum(float(number) * _SECONDS[unit] for number, unit in re.findall(part, text))
    if re.fullmatch(r"-?\d+(\.\d+)?", text):
        return float(text)
    raise ValueError(f"{value!r} is not a duration such as 90s, 45m or 2h")


def _span(value: Any) -> Any:
    if isinstance(value, list | tuple) and len(value) == 2:
        return "/".join("" if end is None else str(end).removesuffix(" 00:00:00") for end in value)
    return str(value) if isinstance(value, int) else value


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | Mapping) else value


def _path_text(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _plain_name(value: Any) -> Any:
    """GR4J and DDS are as good as gr4j and dds. A path keeps its case."""
    return value.lower() if isinstance(value, str) and not re.search(r"\.py:|\.toml$", value) else value


def _known_format(version: int) -> int:
    if version > FORMAT_VERSION:
        raise ValueError(f"version {version} is from a newer calibkit. Upgrade to read this file")
    return version


Duration = Annotated[float, BeforeValidator(seconds), Field(gt=0)]
Span = Annotated[str, BeforeValidator(_span)]
Texts = Annotated[list[str], BeforeValidator(_listed)]
PathText = Annotated[str, BeforeValidator(_path_text)]
Source = Annotated[Any, BeforeValidator(_path_text)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)


class Reading(Section):
    """What settles a doubt about a data file."""

    columns: dict[str, str] = {}
    units: dict[str, str] = {}
    area: float | None = Field(default=None, gt=0)
    latitude: float | None = Field(default=None, ge=-90, le=90)
    pet: Literal["oudin", "hargreaves"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: list[float] = []
    duplicates: Literal["first", "last", "mean"] | None = None
    fill_gaps: bool = False


class Settings(Reading):
    format: Annotated[int, AfterValidator(_known_format)] = FORMAT_VERSION
    model: Annotated[Source, AfterValidator(_plain_name)] = None
    external: dict[str, Any] | None = None
    data: Source = None
    observed: Source = None
    weights: Any = None
    gauge_weights: dict[str, Annotated[float, Field(gt=0)]] = {}
    bands: list[float] = []
    year: str | None = None
    dimensions: int | None = Field(default=None, ge=2, le=10_000)

    parameters: Any = None
    start: Source = None
    derived: dict[str, str] = {}
    constraints: Texts = []

    objective: Any = None
    direction: Literal["maximize", "minimize"] | None = None
    warmup: int | None = Field(default=None, ge=0)
    calibration: Span | None = None
    validation: Span | None = None

    algo: Annotated[str, AfterValidator(_plain_name)] = "auto"
    options: dict[str, Any] = {}
    budget: int | None = Field(default=None, ge=1, lt=2**31)
    seed: int | None = Field(default=None, ge=0)
    trials: int = Field(default=1, ge=1, le=100_000)
    max_time: Duration | None = None
    target: float | None = None

    workers: int = Field(default=1, ge=1, le=10_000)
    scheduler: Any = None
    out: PathText | None = None
    resume: bool = False
    force: bool = False
    _file: str | None = None  # the calibkit.toml that they came from

    def for_log(self) -> dict[str, Any]:
        """What differs from the defaults, as JSON. Python objects are only named, under "in_python"."""
        described: dict[str, Any] = {"in_python": []} | ({"config": self._file} if self._file else {})
        for name, field in type(self).model_fields.items():
            value = getattr(self, name)
            if name in ("out", "resume", "force", "scheduler") or value is None:
                continue
            try:
                value = _as_json(value)
            except TypeError:
                described["in_python"].append(name)
                continue
            if value != field.default or name in ("algo", "options", "trials"):
                described[name] = value
        return described


def _as_json(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple) and len(value) < 10_000:
        return [_as_json(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        return _as_json(value.item())
    raise TypeError(value)


def validated(section: type[Checked], given: Mapping[str, Any], kind: str = "setting") -> Checked:
    """Check settings against their section, with the first mistake in plain words."""
    try:
        return section.model_validate(given)
    except ValidationError as error:
        problem = error.errors()[0]
    name = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "extra_forbidden":
        raise unknown(kind, name, section.model_fields)
    if problem["type"] == "missing":
        raise InputError(f"The {kind} {name!r} is missing.")
    if problem["type"] == "value_error":
        raise InputError(f"Bad {kind} {name!r}: {str(problem['ctx']['error']).rstrip('.')}.")
    reason = problem["msg"].replace("Input should", "it should")
    raise InputError(f"Bad {kind} {name!r}: {reason}, not {str(problem['input'])[:80]!r}.")


def read_toml(path: Path) -> dict[str, Any]:
    text = re.sub(r"\r\n?", "\n", read_text(path, limit=MAX_TOML_BYTES))
    with contextlib.suppress(ValueError, RecursionError):
        return tomllib.loads(text)
    try:
        return tomllib.loads(text.replace("\u00a0", " "))  # text copied from a web page has such spaces
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        hint = " Write a Windows path with / or in 'single quotes'." * bool(re.search(r"\\|hex", str(error)))
        raise InputError(f"{path} is not valid TOML: {str(error)[:200]}.{hint}") from None


def is_reference(text: Any) -> bool:
    """Whether a model or objective is named as file.py:name."""
    return isinstance(text, str) and bool(re.fullmatch(r".+\.py:[\w.]+", text))


def anchored(given: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The settings with their paths made absolute, so that a log can be resumed from any folder."""
    from calibkit.catalogue import DATASETS

    def absolute(text: str) -> str:
        return os.path.normpath(folder.absolute() / os.path.expanduser(text.replace("\\", "/")))

    settings = {name: _path_text(value) for name, value in given.items()}
    for name, value in settings.items():
        if not isinstance(value, str) or (name == "data" and value in DATASETS):
            continue
        if name in ("data", "observed", "start") or is_reference(value) or value.endswith(".toml"):
            settings[name] = absolute(value)
    if isinstance(external := settings.get("external"), dict):
        settings["external"] = external | {"base": absolute(str(external.get("base", ".")))}
    return settings


def load_settings(file: Path | None, overrides: Mapping[str, Any]) -> Settings:
    """A calibkit.toml, if any, under flags or arguments. Tables are merged key by key."""
    merged: dict[str, Any] = {}
    if file is not None:
        file = file / "calibkit.toml" if file.is_dir() else file
        merged = anchored(read_toml(file), file.parent)
        if isinstance(merged.get("out"), str):
            merged["out"] = str(file.parent / merged["out"])
        try:
            validated(Settings, merged)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        if overrides.get("algo", merged.get("algo")) != merged.get("algo"):
            merged.pop("options", None)  # they belong to the file's algorithm
    for name, value in anchored(overrides, Path()).items():
        both_tables = isinstance(value, dict) and isinstance(merged.get(name), dict)
        if name == "parameters" and both_tables:
            value = {key: _narrowed(merged[name].get(key), bounds) for key, bounds in value.items()}
        merged[name] = merged[name] | value if both_tables else value
    settings = validated(Settings, merged)
    settings._file = str(file.absolute()) if file else None
    return settings


def _narrowed(declared: Any, bounds: Any) -> Any:
    """New bounds for a parameter keep what else the file says of it, and its start if that is inside them."""
    if isinstance(bounds, list | tuple) and len(bounds) == 2:
        bounds = {"low": bounds[0], "high": bounds[1]}
    if not isinstance(declared, dict) or not isinstance(bounds, dict):
        return bounds
    merged = declared | bounds
    with contextlib.suppress(KeyError, TypeError):
        if not merged["low"] <= merged["start"] <= merged["high"] and "start" not in bounds:
            del merged["start"]
    return merged
