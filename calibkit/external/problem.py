"""From an [external] section to a problem."""

import os
from pathlib import Path

from calibkit.algorithms import search_class
from calibkit.assemble import complete, declared, refuse
from calibkit.config import Settings, validated
from calibkit.errors import InputError, warn
from calibkit.expressions import Derived
from calibkit.external.commands import Commands
from calibkit.external.folder import ModelFolder
from calibkit.external.inputs import Inputs
from calibkit.external.model import ExternalModel
from calibkit.external.responses import Responses
from calibkit.external.section import ExternalSection
from calibkit.parameters import ParameterSpace
from calibkit.problem import Problem


def external_problem(settings: Settings) -> Problem:
    refuse(settings, "data bands year dimensions weights", "an external model")
    section = validated(ExternalSection, settings.external or {}, "setting of [external]")
    if (section.command is None) == (not section.commands):
        raise InputError("[external] needs either command or commands.")
    root = Path(os.path.abspath(Path(section.base, section.folder.replace("\\", "/"))))
    if not root.is_dir():
        raise InputError(f"The model's folder {root} does not exist.")
    parameters = declared(settings)
    inputs = Inputs(section, root, ParameterSpace(parameters), Derived(settings.derived, parameters))
    responses = Responses(section, settings, root, inputs.names)
    outputs = {output.file for output in responses.outputs}
    for file in outputs & inputs.templates.keys():
        raise InputError(f"{file} is both an input and an output, so a crashed run could not be told from a good one.")
    folder = ModelFolder(root, inputs.templates, outputs, section.link, section.exclude)
    commands = Commands(section.commands or [section.command or ""], section.shell, section.timeout)
    model = ExternalModel(Path(section.base).name or "external", folder, inputs, commands, responses)

    if section.observations and settings.objective is None and not search_class(settings.algo).samples_likelihood:
        settings = settings.model_copy(update={"objective": "wls"})
    notes = [f"{root}: {len(folder.files)} files, {len(inputs.templates)} written from templates, {len(outputs)} read"]
    problem = complete(settings, model, parameters, responses.observations, notes)
    if problem.observations is not None:
        responses.require(problem.observations)
        if (problem.observations.weights != 1).any() and not any("wls" in o.name for o in problem.objectives):
            warn("The weights of single observations count only in the objective wls.")
    return problem
