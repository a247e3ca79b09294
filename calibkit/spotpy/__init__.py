"""SPOTPY in both directions. docs/spotpy.md is the guide.

``cdds``, ``dds`` and ``auto`` are SPOTPY algorithms. ``as_setup`` gives any calibkit problem as a spot_setup.
"""

from typing import TYPE_CHECKING, Any

from calibkit.resources import registered

if TYPE_CHECKING:
    from calibkit.spotpy.algorithms import auto, cdds, dds
    from calibkit.spotpy.handout import as_setup

__all__ = ["as_setup", "auto", "cdds", "dds"]


def __getattr__(name: str) -> Any:
    # SPOTPY is slow to import, and `calibkit list` needs only this package's table.
    if name in __all__:
        return registered(f"spotpy.{'handout' if name == 'as_setup' else 'algorithms'}:{name}")
    raise AttributeError(f"module 'calibkit.spotpy' has no attribute {name!r}")
