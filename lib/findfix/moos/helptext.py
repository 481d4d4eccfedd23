"""An app's --help, --example and --interface, all from its declarations."""

import inspect
import textwrap
from collections.abc import Iterable

from findfix.messages.health import APP_HEALTH
from findfix.messages.message import Variable, as_variables
from findfix.messages.stock import APPCAST
from findfix.moos.app import AppClass
from findfix.params import Parameter, parameters

_MOOS_SPELLINGS = {"app_tick": "AppTick", "lat_origin": "LatOrigin", "long_origin": "LongOrigin"}


def spelling(parameter: Parameter) -> str:
    return _MOOS_SPELLINGS.get(parameter.name, parameter.name)


def synopsis(owner: type) -> str:
    return inspect.cleandoc(owner.__doc__ or "")


def example(app_class: AppClass) -> str:
    """A mission file that configures the app, with every parameter at its default."""
    declared = parameters(app_class.config_class).values()
    lines = [line for p in declared if p.is_global for line in _example_lines(p, "")]
    lines += [f"ProcessConfig = {app_class.program}", "{"]
    lines += [line for p in declared if not p.is_global for line in _example_lines(p, "  ")]
    return "\n".join([*lines[:-1], "}"])


def _example_lines(parameter: Parameter, indent: str) -> list[str]:
    prefix = f"{indent}// "
    comment = textwrap.wrap(parameter.doc, 88, initial_indent=prefix, subsequent_indent=prefix)
    is_set = parameter.required or parameter.default_text is not None
    text = parameter.default_text or parameter.example or ""
    start = f"{indent if is_set else prefix}{spelling(parameter)} = "
    values = text.split(";") if parameter.repeats else [text]
    return [*comment, *(start + value for value in values), ""]


def subscribed(app_class: AppClass) -> list[Variable]:
    return list(dict.fromkeys(variable for variable, _ in app_class.subscriptions()))


def published(app_class: AppClass) -> list[Variable]:
    return [*as_variables(app_class.publishes), APP_HEALTH, APPCAST]


def interface(app_class: AppClass) -> str:
    return "\n".join(
        [
            f"{app_class.program}\n\n{synopsis(app_class)}\n",
            "SUBSCRIPTIONS",
            *_variable_lines(subscribed(app_class)),
            "\nPUBLICATIONS",
            *_variable_lines(published(app_class)),
        ]
    )


def _variable_lines(variables: Iterable[Variable]) -> list[str]:
    return [
        f"  {variable.name} = {variable.example}\n"
        + textwrap.fill(variable.doc, 88, initial_indent=" " * 6, subsequent_indent=" " * 6)
        for variable in variables
    ]
