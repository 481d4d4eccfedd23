"""Feeds a log's mail to the estimators, embedded. Nothing steers: the track is as it was flown."""

import contextlib
import math
from collections.abc import Mapping
from pathlib import Path

from findfix.embedded.runner import EmbeddedRun
from findfix.errors import InputError
from findfix.files.alog import Alog, Posting
from findfix.launch.folder import StagedMission
from findfix.messages import magnetics as mag
from findfix.messages.message import Fields, Message, auto_typed
from findfix.moos.app import AppClass
from findfix.plugins import capabilities

ESTIMATORS = tuple(name for one in capabilities() for name in one.estimators)
_MOST_SKIPPED_S = 600.0


def keep_estimators(staged: StagedMission, log_path: Path) -> None:
    """Cut the mission down to the logger and estimators of the log's own community."""
    able = [m for m in staged.missions if any(run.program in ESTIMATORS for run in m.launches)]
    named = [m for m in able if log_path.stem.lower().startswith(m.globals.community.lower())]
    if len(chosen := named or able) != 1:
        raise InputError(f"{log_path}: no one community of {staged.name} can replay it")
    staged.missions = chosen
    kept = [run.line for run in chosen[0].launches if run.program in (*ESTIMATORS, "pLogger")]
    if antler := chosen[0].block("ANTLER"):
        chosen[0].set(antler, "Run", kept)


def replay(staged: StagedMission, log_path: Path, apps: Mapping[str, AppClass]) -> list[str]:
    """Gives the apps' warnings."""
    log, (mission,) = Alog(log_path, ()), staged.missions
    run, community = EmbeddedRun([mission], apps, log.start_s), mission.globals.community
    database, numbers = run.databases[community], _Renumbering()
    database.subscribe(mag.MAG_TARGET.name, numbers.hear_replayed)
    own = {launch.alias for launch in mission.launches}
    try:
        for posting in log.postings():
            if (ahead_s := posting.time_s - run.elapsed_s) > 0:
                run.advance(min(ahead_s, _MOST_SKIPPED_S))
            name, value = numbers.translate(posting)
            # Glitches were in the samples, which are not logged, so they cannot be found again.
            is_glitch = name == mag.MAG_REJECTED.name and "pMagDetect" in posting.source
            if posting.source not in own or name == mag.MAG_PROFILE_REPLAY.name or is_glitch:
                stamp_s = log.start_s + posting.time_s
                database.post(Message(name, auto_typed(value), stamp_s, posting.source, community))
                run.world.deliver_mail()
        run.advance(2.0)
    finally:
        run.stop()
    return [line for app in run.apps for line in app.appcast.labelled_warnings]


class _Renumbering:
    """With other settings targets get other numbers, so a verdict goes to the one at its place."""

    def __init__(self) -> None:
        self._logged: dict[str, tuple[float, float]] = {}
        self._replayed: dict[str, tuple[float, float]] = {}

    def hear_replayed(self, message: Message) -> None:
        _note(self._replayed, Fields(message.text))

    def translate(self, posting: Posting) -> tuple[str, str]:
        if posting.name == mag.MAG_PROFILE.name:
            return mag.MAG_PROFILE_REPLAY.name, posting.value
        if posting.name == mag.MAG_TARGET.name:
            _note(self._logged, Fields(posting.value))
        elif posting.name == mag.MAG_REACQUIRE.name:
            fields = Fields(posting.value)
            place = self._logged.get(fields.get("id", ""), (math.inf, 0))
            apart = [(math.dist(place, own), number) for number, own in self._replayed.items()]
            _, number = min([(5.0, "0"), *apart])
            return posting.name, f"id={number},phase={fields.get('phase')}"
        return posting.name, posting.value


def _note(places: dict[str, tuple[float, float]], target: Fields) -> None:
    with contextlib.suppress(ValueError):
        if target["status"] != "rejected":
            places[target["id"]] = target.number("x"), target.number("y")
