"""From settings to a problem. Every input is checked here, before the first model run."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from calibkit import catalogue
from calibkit.algorithms import search_class
from calibkit.config import Reading, Settings, is_reference
from calibkit.errors import InputError, unknown
from calibkit.expressions import Derived, Expression
from calibkit.likelihood import GaussianLikelihood
from calibkit.log import Contents, read
from calibkit.model import Model, PythonModel
from calibkit.objectives import BuiltInObjective, ModelOutput, Objective, UserObjective
from calibkit.observations import Observations
from calibkit.observed import as_observations
from calibkit.parameters import Parameter, ParameterSpace, declare, override
from calibkit.problem import Problem
from calibkit.resources import bundled
from calibkit.user_code import load_reference


def build_problem(settings: Settings) -> Problem:
    search_class(settings.algo)  # a misspelt name should not wait for the data to be read
    model = load_reference(settings.model) if is_reference(settings.model) else settings.model
    if settings.external is not None:
        if model is not None:
            raise InputError("Give either a model or an [external] section, not both.")
        from calibkit.external.problem import external_problem

        return external_problem(settings)
    if model is None:
        raise InputError("Name a model with --model, or give a calibkit.toml. `calibkit list` shows the models.")
    if isinstance(model, str):
        return _bundled_problem(model, settings)
    if all(hasattr(model, method) for method in ("simulation", "evaluation", "objectivefunction")):
        from calibkit.spotpy.setups import setup_problem

        return setup_problem(model, settings)
    if not callable(model):
        raise InputError(f"The model must be a name, a function or a SPOTPY setup, not {type(model).__name__}.")
    return _python_problem(model, settings)


def refuse(settings: Settings, names: str, model: str) -> None:
    """Settings that would have no effect are mistakes."""
    for name in names.split():
        value = getattr(settings, name)
        if value is not None and not (isinstance(value, list | dict) and not value):
            raise InputError(f"The setting {name!r} does not apply to {model}.")


def _bundled_problem(name: str, settings: Settings) -> Problem:
    if name in catalogue.CASCADES or name.endswith(".toml"):
        from calibkit.reservoir.model import cascade_model

        cascade = cascade_model(name, settings.year)
        refuse(settings, "data observed objective direction warmup calibration validation bands dimensions", name)
        refuse(settings, "parameters", "a cascade, whose limits are in its own file")
        return complete(settings, cascade, cascade.parameters, None, cascade.notes, cascade.objective)
    if catalogue.is_watershed(name):
        return _watershed_problem(name, settings)
    from calibkit.bench.functions import FUNCTIONS, FunctionModel

    if name.removeprefix("shifted-") not in FUNCTIONS:
        raise unknown("model", name, [*catalogue.watershed_models(), *catalogue.CASCADES, *FUNCTIONS])
    refuse(settings, "data observed objective direction warmup calibration validation bands year", name)
    function = FunctionModel(name, settings.dimensions or 30)
    return complete(settings, function, given_over(function.parameters, settings), None, [], ModelOutput())


def watershed_inputs(name: str, settings: Settings, needs_flow: bool) -> tuple[Any, Any]:
    """A bundled rainfall-runoff model on the settings' data, and the catchment as it was read."""
    from calibkit.data.catchment import read_catchment
    from calibkit.watershed.model import Forcing, WatershedModel, needs_temperature

    refuse(settings, "year dimensions derived", name)
    needs_temp = needs_temperature(name)
    data = settings.data if settings.data is not None else "fulda" if needs_temp else "spotpy-hymod"
    reading: Reading = settings
    if isinstance(data, str) and data in catalogue.DATASETS:
        dataset = catalogue.DATASETS[data]
        facts = {"area": settings.area or dataset.area, "latitude": settings.latitude or dataset.latitude}
        data, reading = bundled("datasets") / f"{data}.csv", settings.model_copy(update=facts)
    catchment = read_catchment(data, settings.observed, reading, needs_temp=needs_temp, needs_flow=needs_flow)
    if reading is not settings:
        catchment.notes[0] = catchment.notes[0].replace(str(data), f"bundled data {Path(data).stem}")
    forcing = Forcing(catchment.precip, catchment.pet, catchment.temp, catchment.days)
    return WatershedModel(name, forcing, settings.bands), catchment


def _watershed_problem(name: str, settings: Settings) -> Problem:
    from calibkit.watershed.model import default_parameters

    model, catchment = watershed_inputs(name, settings, needs_flow=True)
    parameters = given_over(default_parameters(name, catchment.days), settings)
    model.check_bounds(parameters)
    if settings.warmup is None:
        settings = settings.model_copy(update={"warmup": min(round(365 / catchment.days), len(catchment.times) // 2)})
    weights = None if settings.weights is None else np.asarray(settings.weights, dtype=float)
    if weights is not None and weights.shape != catchment.times.shape:
        raise InputError(f"There are {weights.size} weights for {len(catchment.times)} steps.")
    flow = Observations.single(catchment.discharge, catchment.times, units=model.forcing.depth_units, weights=weights)
    return complete(settings, model, parameters, flow, catchment.notes)


def _python_problem(function: Callable[..., Any], settings: Settings) -> Problem:
    refuse(settings, "bands year dimensions", "a Python model")
    parameters = declared(settings)
    observations, data, notes = as_observations(settings)
    by_name = isinstance(settings.parameters, Mapping)
    if settings.derived and not by_name:
        raise InputError("Derived parameters need bounds by name.")
    model = PythonModel(
        function,
        ParameterSpace(parameters),
        by_name=by_name,
        gauges=observations.gauge_names if observations else (),
        derived=Derived(settings.derived, parameters),
        data=data,
    )
    return complete(settings, model, parameters, observations, notes)


def declared(settings: Settings) -> dict[str, Parameter]:
    """The parameters of a model that has none of its own."""
    bounds = settings.parameters
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # scipy.optimize.Bounds
        bounds = list(zip(*np.broadcast_arrays(bounds.lb, bounds.ub)))
    if isinstance(bounds, list | tuple | np.ndarray):
        bounds = {f"x{number}": pair for number, pair in enumerate(bounds, 1)}
    if not isinstance(bounds, Mapping) or not bounds:
        raise InputError("The model needs bounds: [parameters] in calibkit.toml, --bounds, or bounds= in Python.")
    return {str(n): declare(str(n), given) for n, given in bounds.items() if not _is_error_term(n, settings)}


def given_over(defaults: Mapping[str, Parameter], settings: Settings) -> dict[str, Parameter]:
    """A model's own parameters, with the user's bounds where given."""
    given = {} if settings.parameters is None else settings.parameters
    if not isinstance(given, Mapping):
        raise InputError(f"Give this model's bounds by name, as in {{{next(iter(defaults))!r}: (low, high)}}.")
    return override(defaults, {name: bounds for name, bounds in given.items() if not _is_error_term(name, settings)})


def _is_error_term(name: str, settings: Settings) -> bool:
    """Whether a parameter is the likelihood's, not the model's."""
    likelihood = settings.objective == "loglik" or search_class(settings.algo).samples_likelihood
    return likelihood and str(name).startswith(("error_sd", "error_slope", "error_ar"))


def _objectives(settings: Settings, observations: Observations | None) -> tuple[Objective, ...]:
    given = settings.objective
    if observations is None:
        refuse(settings, "warmup calibration validation", "a model without observations")
        if isinstance(given, list | tuple) and all(isinstance(name, str) for name in given) and len(given) > 1:
            return tuple(ModelOutput(settings.direction or "minimize", name, i) for i, name in enumerate(given))
        if given is not None:
            raise InputError(f"The objective {given!r} needs observations. Give them with --observed (observed=).")
        return (ModelOutput(settings.direction or "minimize"),)
    if search_class(settings.algo).samples_likelihood and not (callable(given) or is_reference(given)):
        if given not in (None, "loglik"):
            raise InputError(f"{settings.algo} samples a likelihood, not {given!r}. Use --objective loglik.")
        given = "loglik"
    if not isinstance(given, list | tuple):
        given = given.split(",") if isinstance(given, str) and not is_reference(given) else [given or "nse"]
    objectives: list[Objective] = []
    for item in given:
        item = load_reference(item) if is_reference(item) else item
        if callable(item):
            if settings.direction is None:
                raise InputError("Say whether your objective is better high or low: --direction maximize or minimize.")
            objectives.append(UserObjective(item, settings.direction, observations))
        elif item == "loglik":
            objectives.append(GaussianLikelihood(observations))
        else:
            objectives.append(BuiltInObjective(str(item), observations))
    if not objectives:
        raise InputError("The list of objectives is empty.")
    if settings.direction and not any(o.sense == settings.direction for o in objectives):
        raise InputError(f"{objectives[0].name} has its own direction. Leave out --direction.")
    return tuple(objectives)


def _started(parameters: dict[str, Parameter], start: Any) -> dict[str, Parameter]:
    """The parameters with a starting point: values by name or in order, a result, or a log."""
    if isinstance(start, str):
        from calibkit.result import Result, Runs

        start = Result(Runs(read(Path(start))))
    if hasattr(start, "best"):
        start = {name: value for name, value in start.best.items() if name in parameters}
        start = {n: float(np.clip(value, parameters[n].low, parameters[n].high)) for n, value in start.items()}
    if not isinstance(start, Mapping):
        if np.shape(start) != (len(parameters),):
            raise InputError(f"The start must have {len(parameters)} values, one for each parameter.")
        start = dict(zip(parameters, start))
    for name in start.keys() - parameters.keys():
        raise unknown("parameter", name, parameters)
    return {
        name: declare(name, replace(p, start=start[name])) if name in start and p.low < p.high else p
        for name, p in parameters.items()
    }


def complete(
    settings: Settings,
    model: Model,
    parameters: dict[str, Parameter],
    observations: Observations | None,
    notes: list[str],
    objective: Objective | None = None,
) -> Problem:
    """What all kinds of model share: periods, objectives, the start and constraints."""
    if observations is not None:
        observations = observations.split(settings.warmup or 0, settings.calibration, settings.validation)
        if settings.warmup:
            notes = [*notes, f"the first {settings.warmup} steps are warm-up"]
    objectives = (objective,) if objective else _objectives(settings, observations)
    given = settings.parameters if isinstance(settings.parameters, Mapping) else {}
    own = {name: default for each in objectives for name, default in each.parameters.items()}
    parameters = parameters | override(own, {name: given[name] for name in given if _is_error_term(name, settings)})
    if settings.start is not None:
        parameters = _started(parameters, settings.start)
    return _constrained(Problem(ParameterSpace(parameters), model, objectives, observations, notes=notes), settings)


def _constrained(problem: Problem, settings: Settings) -> Problem:
    problem.derived = Derived(settings.derived, problem.space.names)
    known = [*problem.space.names, *settings.derived]
    problem.constraints = tuple(Expression(text, known, comparison=True) for text in settings.constraints)
    return problem


def logged_model(contents: Contents) -> Any:
    """The bundled model that a log holds whole, or None. No user's code is involved."""
    kind, name = contents.attrs["model_kind"], contents.attrs["model"]
    if kind == "watershed":
        from calibkit.watershed.model import WatershedModel

        return WatershedModel.from_variables(name, contents.variables)
    if kind == "cascade":
        from calibkit.reservoir.model import CascadeModel

        return CascadeModel.from_variables(name, contents.variables)
    return None


def logged_problem(contents: Contents, settings: Settings) -> Problem:
    """The problem of a log, to resume it. Bundled models need none of the original files."""
    from calibkit.schema import space_of

    model = logged_model(contents)
    needed = {"objective"} if model else {"model", "objective", "observed", "data", "parameters", "weights"}
    if needed.intersection(contents.settings["in_python"]):
        raise InputError(f"{contents.path} was made from Python objects. Run the same script again with resume=True.")
    if model is None:
        return build_problem(settings.model_copy(update={"start": None}))
    observations = Observations.from_variables(contents.variables) if "observed" in contents else None
    objectives = _objectives(settings, observations) if observations else (model.objective,)
    return _constrained(Problem(space_of(contents), model, objectives, observations), settings)
