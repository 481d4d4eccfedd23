"""Every installed app, by program name, and the class that a Run line asks for."""

from collections.abc import Mapping

from findfix.errors import InputError, describe_exception
from findfix.moos.app import App, AppClass, AppConfig, Context
from findfix.moos.mission_file import Launch, MissionFile
from findfix.plugins import Registry, is_ours

APPS: Registry[AppClass] = Registry("apps", App)


def app_class(
    mission: MissionFile, launch: Launch, apps: Mapping[str, AppClass] = APPS
) -> AppClass | None:
    """None for a program that is not a findfix app."""
    if launch.program in apps or not (launch.is_hosted or ":" in launch.program):
        return apps.get(launch.program)
    try:
        return APPS.find(launch.program, mission.path.parent)
    except InputError as error:
        raise InputError(f"{mission.path}: Run = {launch.line}: {error}") from None


def started(app: AppClass, context: Context) -> App[AppConfig]:
    try:
        return app(context)
    except Exception as error:
        if is_ours(app) or isinstance(error, InputError):
            raise
        raise InputError(f"{context.alias} did not start: {describe_exception(error)}") from None
