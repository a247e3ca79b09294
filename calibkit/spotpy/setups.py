"""An unchanged spot_setup as a calibkit problem."""

import inspect
import math
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from spotpy import parameter as spot

from calibkit.algorithms import search_class
from calibkit.arrays import Array
from calibkit.assemble import complete, given_over, refuse
from calibkit.config import Settings
from calibkit.errors import InputError, RunFailed
from calibkit.metrics import Sense
from calibkit.model import Model
from calibkit.objectives import Objective
from calibkit.observations import Observations
from calibkit.problem import Problem
from calibkit.spotpy.declared import declared_parameters


class Vector(spot.ParameterSet, NDArrayOperatorsMixin):
    """SPOTPY's parameter set, with the arithmetic of the array that older setups expect."""

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any, **more: Any) -> Any:
        return getattr(function, method)(*(np.array(list(x)) if isinstance(x, Vector) else x for x in inputs), **more)


class SetupModel(Model):
    kind = "spotpy"

    def __init__(self, setup: Any) -> None:
        self.setup, self.name = setup, type(setup).__name__
        self._rows = spot.get_parameters_array(setup)
        self.evaluation = setup.evaluation()
        accepted = inspect.signature(setup.objectivefunction).parameters.values()
        self._takes_params = any(p.name == "params" or p.kind is p.VAR_KEYWORD for p in accepted)
        self.as_list = not isinstance(self.evaluation, np.ndarray)

    def run(self, values: Array) -> Any:
        return self.setup.simulation(Vector(self._rows.copy())(*values[: len(self._rows)]))

    def likes(self, simulation: Any, values: Array) -> Array:
        more = {"params": (values.copy(), self._rows["name"])} if self._takes_params else {}
        return np.ravel(self.setup.objectivefunction(simulation=simulation, evaluation=self.evaluation, **more))

    def observed(self) -> Array | None:
        try:
            return np.array(self.evaluation, dtype=float, ndmin=1)
        except (TypeError, ValueError):
            return None

    def observations(self) -> Observations | None:
        """The evaluation, where it is a series."""
        observed = self.observed()
        if observed is None or np.isinf(observed).any() or np.isfinite(observed).sum() < 2:
            return None
        return Observations.single(observed.ravel())

    def shaped(self, series: Array) -> Any:
        """A flat series in the form of the evaluation, which the objective is sure to accept."""
        shaped = series.reshape(np.shape(self.evaluation))
        return shaped.tolist() if self.as_list else shaped


class SetupObjective(Objective):
    def __init__(self, model: SetupModel, sense: Sense, index: int = 0) -> None:
        self._model, self.sense, self._index, self.name = model, sense, index, f"like{index + 1}"

    def scores(self, simulations: Array, values: Array) -> Array:
        model = self._model
        return np.array([model.likes(model.shaped(s), v)[self._index] for s, v in zip(simulations, values)])


class SetupProblem(Problem):
    """Scored by the setup's own objective, on the simulation just as the setup returned it."""

    model: SetupModel

    def likes(self, output: Any, values: Array) -> tuple[float, ...]:
        return tuple(self.model.likes(output, values)[: len(self.objectives)].astype(float).tolist())

    def score(self, output: Any, values: Array) -> tuple[tuple[float, ...], Array | None]:
        if output is None:
            raise RunFailed("the simulation returned None, or passed its time limit")
        scores = self.likes(output, values)
        if len(scores) < len(self.objectives) or not all(map(math.isfinite, scores)):
            raise RunFailed("the objective is NaN or infinite")
        if self.observations is None:
            return scores, None
        try:
            return scores, np.array(output, dtype=float).reshape(self.observations.values.shape)
        except (TypeError, ValueError):
            return scores, None  # only the setup knows how to compare the two


def _probed(model: SetupModel, values: Array) -> Array | None:
    """The objective of a perfect fit, then of several imperfect ones, a row each. It costs no model run."""
    observed = model.observed()
    if observed is None or not np.isfinite(observed).any():
        return None
    perfect = np.where(np.isfinite(observed), observed, np.nanmean(observed)).ravel()
    size = np.abs(perfect) + (0 if perfect.any() else 1)
    noise = np.random.default_rng(0).uniform(0.5, 1, len(perfect))
    try:
        with np.errstate(all="ignore"):
            misses = (0, 0.05, -0.05, 0.5, -0.5)
            return np.array(
                [model.likes(model.shaped(perfect + miss * size * noise), values) for miss in misses], float
            )
    except Exception:
        return None  # the objective needs more than a series


def _senses(model: SetupModel, settings: Settings, values: Array) -> list[Sense]:
    probes = _probed(model, values)
    stated = settings.direction or getattr(model.setup, "optimization_direction", None)
    several = search_class(settings.algo).multi_objective and probes is not None
    senses: list[Sense] = []
    for index in range(probes.shape[1] if several and probes is not None else 1):
        worse = np.zeros(1) if probes is None else probes[1:, index] - probes[0, index]
        if stated not in ("maximize", "minimize") and not ((worse > 0).all() or (worse < 0).all()):
            raise InputError(
                f"It is not certain whether the objective of {model.name} is better high or low. "
                "State it with --direction maximize or minimize (direction= in Python)."
            )
        senses.append(stated if stated in ("maximize", "minimize") else "minimize" if worse[0] > 0 else "maximize")
    return senses


def setup_problem(setup: Any, settings: Settings) -> Problem:
    refuse(settings, "data observed bands year dimensions weights derived", "a SPOTPY setup")
    try:
        model = SetupModel(setup() if isinstance(setup, type) else setup)
    except Exception as error:
        raise InputError(f"The SPOTPY setup could not be made ready: {type(error).__name__}: {error}") from None
    parameters, observations = given_over(declared_parameters(model.setup), settings), model.observations()
    if settings.objective is not None:  # one of calibkit's, in place of the setup's own
        return complete(settings, model, parameters, observations, [])
    refuse(settings, "warmup calibration validation", "a SPOTPY setup's own objective")
    senses = _senses(model, settings, np.array([(p.low + p.high) / 2 for p in parameters.values()]))
    objectives = tuple(SetupObjective(model, sense, index) for index, sense in enumerate(senses))
    notes = [f"the setup's objective is to {' and '.join(senses)}"]
    plain = complete(settings, model, parameters, observations, notes, objectives[0])
    return SetupProblem(plain.space, model, objectives, observations, plain.constraints, plain.derived, notes)
