"""What a calibration found, and the ways to explore it."""

import functools
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from calibkit.arrays import Array
from calibkit.errors import CalibrationError, InputError
from calibkit.log import Contents
from calibkit.model import CompiledModel
from calibkit.objectives import to_loss
from calibkit.observations import Observations
from calibkit.resources import registered
from calibkit.schema import space_of

if TYPE_CHECKING:
    from calibkit.harness import Tally
    from calibkit.problem import Problem


class Runs:
    """The logged runs, as the analysis modules use them."""

    def __init__(self, contents: Contents, problem: "Problem | None" = None, tally: "Tally | None" = None) -> None:
        self.log, self._problem, self.tally = contents, problem, tally
        self.space = space_of(contents)
        self.observations = Observations.from_variables(contents.variables) if "observed" in contents else None
        self.objective, self.sense = contents.attrs["objective"], contents.attrs["sense"]
        self.algo = contents.attrs["algorithm"]
        self.notes: list[str] = json.loads(contents.attrs["notes"])
        self.succeeded = contents["status"] == 0

    @functools.cached_property
    def losses(self) -> Array:
        return np.where(self.succeeded, to_loss(self.log["score"], self.sense), np.inf)

    def ranked_rows(self) -> Array:
        """The successful runs, best first."""
        return np.argsort(self.losses, kind="stable")[: self.succeeded.sum()]

    @functools.cached_property
    def best_row(self) -> int:
        if not self.succeeded.any():
            cause = f" The first cause: {self.message(0)}" if len(self.log) else ""
            raise CalibrationError(f"{self.log.path or 'The calibration'} holds no successful run.{cause}")
        return int(self.losses.argmin())

    @property
    def best_values(self) -> Array:
        values = self.log["parameters"][self.best_row]
        # A cascade's log holds the levels that were asked for. What was run is their repair.
        return self.bundled_model.repaired(values) if self.log.attrs["model_kind"] == "cascade" else values

    def message(self, row: int) -> str:
        if "message" not in self.log:
            return "the model or the objective gave NaN"
        message = self.log["message"][row]
        return message.decode(errors="replace") if isinstance(message, bytes) else str(message)

    @functools.cached_property
    def bundled_model(self) -> Any:
        from calibkit.assemble import logged_model

        live = self._problem.model if self._problem else None
        return live if isinstance(live, CompiledModel) else logged_model(self.log)

    def simulations(self, rows: Any) -> Array:
        """A row for each of these runs: from the log, or else from the model again."""
        if self.observations is None:
            raise InputError("This calibration has no observed series: its model gives one number.")
        if "simulation" in self.log:
            return np.asarray(self.log["simulation"][rows])
        if self.bundled_model is not None:
            return self.bundled_model.run_all(self.log["parameters"][rows])
        raise InputError("Only the best simulation is kept in memory. To keep them all, calibrate with log=.")

    @functools.cached_property
    def best_simulation(self) -> Array:
        if self.tally is not None and self.tally.best_simulation is not None:
            return self.tally.best_simulation
        return self.simulations([self.best_row])[0]


class Result:
    """A calibration, from `calibrate` or from ``open_run(path).calibkit``. docs/analysis.md has examples."""

    def __init__(self, _runs: Runs, _stopped_by: str | None = None) -> None:
        self._runs = _runs
        self.stopped_by = _stopped_by
        """Why it ended: "budget", "target", "time" or "signal". None for an opened log."""

    @property
    def best(self) -> dict[str, float]:
        return self._runs.space.named(self._runs.best_values)

    @property
    def score(self) -> float:
        """The best score, in the objective's own sense."""
        return float(self._runs.log["score"][self._runs.best_row])

    @property
    def objective(self) -> str:
        return self._runs.objective

    @property
    def evaluations(self) -> int:
        return len(self._runs.log)

    @property
    def failed(self) -> int:
        return int(np.count_nonzero(~self._runs.succeeded))

    @property
    def seed(self) -> int:
        return int(self._runs.log.attrs["seed"])

    @property
    def log(self) -> Path | None:
        return self._runs.log.path

    def _analyse(self, function: str, *arguments: Any) -> Any:
        # By name, since pandas and matplotlib are slow to import.
        return registered(f"analysis.{function}")(self._runs, *arguments)

    def scores(self) -> Any:
        """The best run's main scores for each period and gauge, as a DataFrame."""
        return self._analyse("tables:scores")

    def hydrograph(self) -> Any:
        """Observed and best simulated values, as a DataFrame."""
        return self._analyse("tables:hydrograph")

    def trace(self) -> Any:
        """Every run, as a DataFrame. An optimiser's trace is not a posterior."""
        return self._analyse("tables:trace")

    def best_sets(self, count: int = 10) -> Any:
        return self._analyse("tables:best_sets", count)

    def behavioural(self, threshold: float | None = None, share: float | None = None) -> Any:
        """The runs that score at least ``threshold``, or the best ``share`` of all. With trials, of their bests."""
        return self._analyse("tables:behavioural", threshold, share)

    def bands(self, threshold: float | None = None, share: float | None = None, level: float = 0.9) -> Any:
        """Prediction bands as a DataFrame, with ``attrs["coverage"]`` and ``attrs["method"]``."""
        return self._analyse("bands:bands", threshold, share, level)

    def posterior(self, burn_in: float = 0.5) -> Any:
        """The chains of `dream` as ArviZ's InferenceData. Warns when they have not mixed."""
        return self._analyse("posterior:to_arviz", burn_in)

    def front(self) -> Any:
        """The Pareto front of `padds`, as a DataFrame."""
        return self._analyse("tables:front")

    def schedule(self) -> Any:
        """A cascade's best operating schedule, as a DataFrame."""
        return self._analyse("tables:schedule")

    def plot_hydrograph(self, ax: Any = None, bands: Any = None) -> Any:
        return self._analyse("flow_plots:hydrograph", ax, bands)

    def plot_flow_duration(self, ax: Any = None) -> Any:
        return self._analyse("flow_plots:flow_duration", ax)

    def plot_convergence(self, ax: Any = None, others: Any = ()) -> Any:
        """The best score by run. ``others`` are results or opened logs to compare with."""
        return self._analyse("search_plots:convergence", ax, [getattr(o, "calibkit", o)._runs for o in others])

    def plot_traces(self, axes: Any = None, parameters: list[str] | None = None) -> Any:
        return self._analyse("search_plots:traces", axes, parameters)

    def plot_dotty(self, axes: Any = None, parameters: list[str] | None = None) -> Any:
        return self._analyse("search_plots:dotty", axes, parameters)

    def plot_pairs(self, axes: Any = None, parameters: list[str] | None = None) -> Any:
        return self._analyse("search_plots:pairs", axes, parameters)

    def plot_front(self, ax: Any = None) -> Any:
        return self._analyse("search_plots:front", ax)

    def plot_levels(self, axes: Any = None) -> Any:
        return self._analyse("flow_plots:levels", axes)

    def __repr__(self) -> str:
        return self._analyse("summary:as_text")

    def _repr_html_(self) -> str:
        return self._analyse("report:notebook_summary")
