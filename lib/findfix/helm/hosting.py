"""Runs one Python behaviour on behalf of its plug-in in the helm."""

import dataclasses
import math
import sys
from typing import Any

from findfix.errors import InputError
from findfix.helm.behavior import Post, carry_on
from findfix.helm.bhv_file import PythonBlock, is_helm_key
from findfix.helm.fence import fenced
from findfix.helm.navigation import Nav
from findfix.helm.utility import Planned, to_pieces
from findfix.messages.helm import BehaviorOutput, BehaviorState
from findfix.messages.pieces import Domain
from findfix.params import Setting, configure, fold, parse_settings

# Set by judgement.
_HELM_SILENCE_S = 3.0


class HostedBehavior:
    def __init__(self, block: PythonBlock, post: Post, warp: float = 1.0) -> None:
        """Raises InputError on any bad line: a default is no substitute for a mistyped depth."""
        self.name = block.name
        self.updates_variable = block.block.get("updates")
        behavior_class = block.load_class()
        owner = f"{block.block.place}: {self.name}"
        config: object
        config, problems = configure(behavior_class.config_class, block.class_settings, owner)
        if problems:
            raise InputError("; ".join(problems))
        self.behavior = behavior_class(self.name, config, post)
        self.file = getattr(sys.modules[behavior_class.__module__], "__file__", None)
        self.is_shipped = behavior_class.__module__.startswith("findfix.")
        self._updates: dict[str, list[str]] = {}
        self._written: dict[str, list[str]] = {}
        for key, value, _ in block.class_settings:
            self._written.setdefault(fold(key), []).append(value)
        self._helm: BehaviorState | None = None
        self._heard_s, self._silence_s = -math.inf, _HELM_SILENCE_S * warp
        self._running = False
        self._has_active_flag = bool(block.block.all("activeflag"))

    @property
    def is_running(self) -> bool:
        return self._running

    @property
    def state(self) -> str:
        return self._helm.state if self._helm else "waiting for the helm"

    @property
    def is_needed(self) -> bool:
        """False while idle, when it need not be stepped at the full rate."""
        return self._running or self.state == "running"

    def memory(self) -> dict[str, Any]:
        updates = [f"{key}={value}" for key, values in self._updates.items() for value in values]
        written = {"written": self._written} if updates else {}
        return {"updates": "#".join(updates), **written, "own": self.behavior.memory()}

    def recall(self, memory: dict[str, Any]) -> None:
        """What has been heard since stands, and so does a line of the file that has been edited."""
        written = memory.get("written", self._written)
        edited = {k for k in {*written, *self._written} if written.get(k) != self._written.get(k)}
        newer, updates = edited | self._updates.keys(), memory["updates"].split("#")
        self.update("#".join(one for one in updates if fold(one.partition("=")[0]) not in newer))
        if memory["own"] is not None:
            self.behavior.recall(memory["own"])

    def hear_helm(self, state: BehaviorState, time_s: float) -> None:
        if self._helm and state.run > self._helm.run:
            self.behavior.finished = self._running = False
            self.behavior.start()
        self._helm, self._heard_s = state, time_s

    def update(self, text: str) -> None:
        """Apply `key=value # key=value`, all of it or none."""
        pairs = [part.partition("=") for part in text.split("#")]
        settings = [Setting(key.strip(), value.strip()) for key, _, value in pairs if key.strip()]
        if any(key == "name" and value != self.name for key, value, _ in settings):
            return
        before = self.behavior.config
        values, problems = parse_settings(
            type(before), [setting for setting in settings if not is_helm_key(setting.key)]
        )
        if problems:
            raise ValueError("; ".join(problems))
        self.behavior.config = dataclasses.replace(before, **values)
        for key in {fold(setting.key) for setting in settings}:
            self._updates[key] = [value for name, value, _ in settings if fold(name) == key]
        if self.behavior.config != before:
            self.behavior.on_update(before)

    def step(self, nav: Nav, now_s: float, domain: Domain = ()) -> BehaviorOutput | None:
        """What to tell the plug-in. `domain` serves until the helm has told its own.

        A parked helm says nothing, and must find a utility waiting when it is put in drive.
        """
        helm, behavior = self._helm, self.behavior
        domain = helm.domain if helm else domain
        is_heard = abs(now_s - self._heard_s) <= self._silence_s
        was_running, self._running = self._running, is_heard and self.state == "running"
        if not domain or (is_heard and self.state == "completed"):
            return None
        if self._running and not was_running:
            behavior.resume(nav)
        if self._running and not behavior.finished:
            utility = behavior.step(nav)
        else:
            utility = behavior.standby(nav) or (None if self._has_active_flag else carry_on(nav))
        pieces = to_pieces(tuple(utility), domain) if utility else None
        return BehaviorOutput(
            now_s,
            pieces and fenced(pieces, domain, nav, isinstance(utility, Planned)),
            helm.run if helm and behavior.finished else None,
        )
