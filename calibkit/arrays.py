"""Array types that all layers share."""

import hashlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class Variable(NamedTuple):
    """One variable of a log."""

    dims: tuple[str, ...]
    data: Any
    attrs: dict[str, Any]


def digest(*parts: Any) -> str:
    """A short hash of arrays, bytes and plain values, to tell whether an input has changed."""
    hashed = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            numbers = part.astype("<f8")
            # NaN has many bit patterns, and zero has two.
            hashed.update(np.where(np.isnan(numbers), np.nan, numbers + 0.0).tobytes())
        else:
            hashed.update(part if isinstance(part, bytes) else repr(part).encode())
        hashed.update(b"|")
    return hashed.hexdigest()[:16]
