"""The names of what is bundled. It imports nothing heavy, so that checking a name is quick."""

from typing import NamedTuple

from calibkit.watershed import STRUCTURES


class Dataset(NamedTuple):
    title: str
    area: float
    latitude: float | None


DATASETS = {
    "spotpy-hymod": Dataset("the small catchment of SPOTPY's HYMOD example, 2012 to 2016", 1.783, None),
    # The latitude is assumed: about the middle of the basin. SPOTPY's file gives none.
    "fulda": Dataset("the Fulda, Germany, 1979 to 1988, with temperature", 2976.41, 50.7),
}

CASCADES = {
    "qingjiang": "Shuibuya and Geheyan reservoirs, with assumed inflows and curves",
    "four-reservoir": "the four-reservoir problem (Larson 1968), whose optimum is 401.3",
}


def is_watershed(name: str) -> bool:
    return name.removesuffix("-snow") in STRUCTURES and name in watershed_models()


def watershed_models() -> dict[str, str]:
    from calibkit.watershed.model import structure_of

    titles = {}
    for name in STRUCTURES:
        titles[name] = structure_of(name).title
        if not structure_of(name).has_snow:
            titles[f"{name}-snow"] = f"{name} behind a degree-day snow routine"
    return titles
