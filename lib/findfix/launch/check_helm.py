"""Whether the helm will take a mission's files. Where the real one is installed, it is asked."""

import contextlib
import shutil
import socket
import time
from collections.abc import Iterator

from findfix.embedded.conditions import Condition
from findfix.errors import InputError
from findfix.helm.bhv_file import BehaviorFile
from findfix.helm.plugin import ensure_plugin
from findfix.launch.antler import Antler
from findfix.launch.findings import Finding
from findfix.messages import stock
from findfix.messages.message import Message
from findfix.moos.appcast import AppCast
from findfix.moos.mission_file import MissionFile
from findfix.moos.socket_client import SocketClient

_NEEDED = ("pAntler", "MOOSDB", "pHelmIvP")
_ANSWER_REAL_S, _POLL_REAL_S = 20.0, 0.1


def check_helm(mission: MissionFile) -> list[Finding]:
    files = list(map(BehaviorFile, mission.behavior_paths()))
    count = sum(len(file.blocks) for file in files)
    faults = list(unreadable_conditions(files))
    is_hosted = any(run.program == "pPyBehaviors" for run in mission.launches)
    has_python = any(file.python_blocks for file in files)
    if has_python and not is_hosted:
        faults.append("There are BHV_Python blocks, but pPyBehaviors is not in the ANTLER block")
    if not count:
        faults.append("It has no behaviours")
    if faults:
        return [Finding("FAULT", "pHelmIvP", fault) for fault in faults]
    if not all(map(shutil.which, _NEEDED)):
        text = "It is not installed, so the plug-in and stock behaviours were not tried"
        return [Finding("warning", "pHelmIvP", text)]
    try:
        if has_python:
            ensure_plugin()
        state, warnings = _ask_helm(mission)
    except InputError as error:
        return [Finding("FAULT", "pHelmIvP", str(error))]
    if state == "MALCONFIG":
        first, *more = warnings or ["with no reason"]
        return [Finding("FAULT", "pHelmIvP", f"MALCONFIG: {first}", tuple(more))]
    findings = [Finding("warning", "pHelmIvP", text) for text in warnings]
    return [Finding("ok", "pHelmIvP", f"The real helm loads all {count} behaviours"), *findings]


def unreadable_conditions(files: list[BehaviorFile]) -> Iterator[str]:
    for python_block in (one for file in files for one in file.python_blocks):
        for _, text, place in python_block.block.all("condition"):
            try:
                problem = Condition(text).warning
            except ValueError as error:
                problem = str(error)
            if problem:
                yield f"{place}: {problem}"


def _ask_helm(mission: MissionFile) -> tuple[str, list[str]]:
    """Its state and config warnings. It runs alone on a MOOSDB of its own, so it steers nothing."""
    alone = MissionFile(mission.path)
    with socket.create_server(("127.0.0.1", 0)) as vacant:
        port = vacant.getsockname()[1]
    for key, value in (("ServerHost", "localhost"), ("ServerPort", port), ("MOOSTimeWarp", 1)):
        alone.set(alone.top, key, [str(value)])
    helm = next(run.alias for run in mission.launches if run.program == "pHelmIvP")
    antler = alone.block("ANTLER")
    assert antler is not None
    runs = ["MOOSDB @ NewConsole = false", f"pHelmIvP @ NewConsole = false ~ {helm}"]
    alone.set(antler, "Run", runs)
    alone.save(path := mission.path.with_name("helm_alone.moos"))
    with contextlib.ExitStack() as running:
        running.callback(Antler(MissionFile(path), path.with_suffix(".console")).stop)
        client = SocketClient("findfix", "localhost", port, 1.0)
        running.callback(client.close)
        return _await_answer(client)


def _await_answer(client: SocketClient) -> tuple[str, list[str]]:
    for variable in (stock.IVPHELM_STATE, stock.APPCAST):
        client.subscribe(variable.name)
    state, deadline_s = "", time.monotonic() + _ANSWER_REAL_S
    while time.monotonic() < deadline_s:
        for message in client.fetch(_POLL_REAL_S):
            if message.name == stock.IVPHELM_STATE.name:
                state = message.text
                request = "node=all,app=all,duration=30,key=findfix,thresh=any"
                client.post(Message(stock.APPCAST_REQ.name, request, client.now_s()))
            elif state:
                return state, list(dict.fromkeys(AppCast.decode(message.text).config_warnings))
        client.flush()
    raise InputError(f"It gave no answer in {_ANSWER_REAL_S:g} s: try it with pAntler")
