"""The obstacles that stock avoidance knows of, from its blocks and from mail."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from findfix.errors import InputError
from findfix.files.text import parse_number
from findfix.geo.geometry import Polygon
from findfix.helm.envelope import Zone
from findfix.messages.message import Fields
from findfix.moos.config_file import Block

# The stock behaviour's own default: closer than this, it gives a course no utility.
_STOCK_BERTH_M = 8.0


class _Obstacle(NamedTuple):
    text: str
    until_s: float
    is_disabled: bool = False


class Obstacles:
    def __init__(self, blocks: Iterable[Block]) -> None:
        """Takes the blocks of BHV_AvoidObstacle, in any version."""
        self.alert_variables = set[str]()
        self._known: dict[str, _Obstacle] = {}
        self._berth_m = 0.0
        self._immune_blocks: dict[str, bool] = {}
        self._is_mail_immune = False
        for block in blocks:
            try:
                self._read(block)
            except ValueError as error:
                raise InputError(f"{block.place}: {block.name}: {error}") from None

    def texts(self, now_s: float) -> list[str]:
        """The polygon of each that is to be avoided now."""
        self._known = {label: one for label, one in self._known.items() if one.until_s >= now_s}
        return [one.text for one in self._known.values() if not one.is_disabled]

    def zone(self, text: str) -> Zone:
        return Zone(Polygon.parse(text), True, self._berth_m)

    def add(self, text: str, now_s: float, label: str = "") -> None:
        """Takes a GIVEN_OBSTACLE, or an obstacle manager's alert."""
        pairs = (part.partition("=") for part in text.split("#"))
        alert = {key.strip(): value for key, _, value in pairs}
        text = alert.get("poly") or alert.get("polygon") or text
        fields = Fields(text)
        label = label or fields.get("label") or alert.get("name") or text
        if fields.get("active") == "false":
            self.resolve(label)
            return
        Polygon.parse(text)
        duration_s = fields.number("duration") if "duration" in fields else -1.0
        until_s = now_s + duration_s if duration_s > 0 else math.inf
        is_disabled = label in self._known and self._known[label].is_disabled
        self._known[label] = _Obstacle(text, until_s, is_disabled)

    def resolve(self, label: str) -> None:
        self._known.pop(label, None)

    def filter(self, text: str) -> None:
        """Takes a BHV_ABLE_FILTER. As in the helm, it needs the behaviour's `can_disable`."""
        fields = Fields(text.lower())
        action, wanted_id, source = map(fields.get, ("action", "obstacle_id", "vsource"))
        for label, one in list(self._known.items()):
            if wanted_id:
                is_meant = wanted_id == label.lower()
            else:
                is_meant = bool(source) and source == Fields(one.text.lower()).get("vsource")
            if not is_meant or self._is_immune(label):
                continue
            if action == "expunge":
                self.resolve(label)
            elif action in ("disable", "enable"):
                self._known[label] = one._replace(is_disabled=action == "disable")

    def memory(self) -> Any:
        return self._known

    def recall(self, memory: Any) -> None:
        for label, (text, until_s, *is_disabled) in memory.items():
            heard = self._known.get(label, _Obstacle(text, until_s))
            self._known[label] = heard._replace(is_disabled=any(is_disabled))

    def _is_immune(self, label: str) -> bool:
        return self._immune_blocks.get(label, self._is_mail_immune)

    def _read(self, block: Block) -> None:
        berth_m = parse_number(block.get("min_util_cpa_dist", str(_STOCK_BERTH_M)))
        self._berth_m = max(self._berth_m, berth_m)
        is_immune = block.get("can_disable").lower() != "true"
        if updates := block.get("updates"):
            self.alert_variables.add(updates)
            self._is_mail_immune |= is_immune
        if text := block.get("polygon") or block.get("poly") or block.get("points"):
            label = block.get("id") or block.get("obid") or block.place
            self._immune_blocks[label] = is_immune
            self.add(text, 0.0, label)
