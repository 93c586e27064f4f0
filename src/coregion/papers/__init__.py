"""Per paper: its simulator, the summaries that its report needs, and its tables and figures."""

import inspect
import re
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

from coregion.messages import InputError, suggestion


def function_module(reference: str) -> str:
    return f"{__name__}.{reference.rpartition('.')[0]}"


def find_function(
    reference: str, parameters: Mapping[str, Any], leading: int, where: str
) -> Callable[..., Any]:
    """The function that a file names as 'paper.module.function', checked against its keyword `parameters`.

    Only what a module here lists in `__all__` can be named, so a study file cannot run code of its own.
    `leading` is the number of arguments that the workflow passes first.
    """
    name = reference.rpartition(".")[2]
    module = None
    if re.fullmatch(r"[a-z_]+(\.[a-z][a-z0-9_]*){2}", reference):
        try:
            module = import_module(function_module(reference))
        except ModuleNotFoundError as error:
            if not (error.name or "").startswith(__name__):
                raise
    if name not in getattr(module, "__all__", ()):
        raise InputError(
            f"{where}: coregion has no function '{reference}'. Copy the name from a paper's study."
        )
    function = getattr(module, name)
    accepted = dict(list(inspect.signature(function).parameters.items())[leading:])
    for key in parameters:
        if key not in accepted:
            raise InputError(f"{where}: unknown key '{key}'. {suggestion(key, accepted)}")
    for key, parameter in accepted.items():
        if parameter.default is parameter.empty and key not in parameters:
            raise InputError(f"{where}: '{key}' is required; add it.")
    return function
