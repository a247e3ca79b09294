"""The chains of `dream` in ArviZ."""

import warnings
from typing import Any

import numpy as np

from calibkit.analysis.ensembles import chain_rows
from calibkit.errors import warn
from calibkit.resources import optional
from calibkit.result import Runs


def to_arviz(runs: Runs, burn_in: float) -> Any:
    rows = chain_rows(runs, burn_in)
    values = runs.log["parameters"][rows]
    draws = {name: values[:, :, i] for i, name in enumerate(runs.space.names) if runs.space.free[i]}
    with warnings.catch_warnings(action="ignore"):
        arviz = optional("arviz", "uncertainty")
        data = arviz.from_dict(posterior=draws, sample_stats={"lp": -runs.losses[rows]})
        rhat = {name: float(value) for name, value in arviz.rhat(data).items()}
        fewest = min(float(value) for value in arviz.ess(data).values())
    worst = max(rhat, key=lambda name: np.nan_to_num(rhat[name], nan=np.inf))
    if not (rhat[worst] <= 1.1 and fewest >= 100):
        warn(
            f"The chains have not mixed: R-hat is {rhat[worst]:.2f} for {worst}, and the smallest effective sample "
            f"size is {fewest:.0f}. Extend the run with `calibkit resume --budget` before you trust them."
        )
    return data
