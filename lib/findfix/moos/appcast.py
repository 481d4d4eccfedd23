"""Appcasts: an app's warnings, events and report, as pMarineViewer and uMAC show them."""

import math
from collections import Counter, deque
from dataclasses import dataclass, field

from findfix.messages.message import Fields

_OUTER, _INNER = "!@#", "!@"
_MAX_RUN_WARNINGS = 50
_MAX_REQUEST_S = 30.0


@dataclass
class AppCast:
    app: str
    community: str
    config_warnings: list[str] = field(default_factory=list)
    run_warnings: dict[str, tuple[int, str]] = field(default_factory=dict)
    events: deque[str] = field(default_factory=lambda: deque(maxlen=8))
    changed: bool = True

    def warn(self, topic: str, text: str, count: int = 1) -> None:
        """Count a run warning. A topic shows its latest text, so details cannot flood the pane."""
        if topic not in self.run_warnings:
            self.changed = True
            if len(self.run_warnings) >= _MAX_RUN_WARNINGS:
                topic = "other"
        self.run_warnings[topic] = (self.run_warnings.get(topic, (0, ""))[0] + count, text)

    def retract(self, topic: str) -> None:
        if self.run_warnings.pop(topic, None):
            self.changed = True

    @property
    def warnings(self) -> list[str]:
        counted = [f"{text} (x{count})" for count, text in self.run_warnings.values()]
        return self.config_warnings + counted

    @property
    def labelled_warnings(self) -> list[str]:
        return [f"{self.community}/{self.app}: {warning}" for warning in self.warnings]

    def encode(self, iteration: int, report: str) -> str:
        counts: Counter[str] = Counter()
        for count, text in self.run_warnings.values():
            counts[text] += count
        sections = {
            "proc": [self.app],
            "node": [self.community],
            "iter": [str(iteration)],
            "messages": report.splitlines(),
            "config_warnings": self.config_warnings,
            "events": list(self.events),
            "run_warnings": [f"{count}:{text}" for text, count in counts.items()],
            "run_warning_total": [str(counts.total())],
        }
        return _OUTER.join(
            f"{key}={_INNER.join(map(_harmless, lines))}"
            for key, lines in sections.items()
            if lines
        )

    @classmethod
    def decode(cls, text: str) -> "AppCast":
        """The names and warnings in an appcast, ours or a stock app's."""
        sections = {key: rest for key, _, rest in (s.partition("=") for s in text.split(_OUTER))}
        appcast = cls(sections.get("proc", ""), sections.get("node", ""))
        appcast.config_warnings += filter(None, sections.get("config_warnings", "").split(_INNER))
        for line in sections.get("run_warnings", "").split(_INNER):
            count, _, warning = line.partition(":")
            if count.isdecimal():
                appcast.warn(warning, warning, int(count))
        return appcast


def _harmless(line: str) -> str:
    """Text that cannot be taken for a separator."""
    line = " ".join(line.splitlines()).replace(_INNER, "! @")
    return " " + line if line.startswith("#") else line


class AppCastRequests:
    """The APPCAST_REQ subscriptions that viewers hold on one app."""

    def __init__(self, app: str, community: str) -> None:
        self._app = app
        self._community = community
        self._held: dict[str, tuple[float, bool]] = {}
        self._every_report_until_s = -math.inf

    def add(self, request: str, now_s: float) -> None:
        fields = Fields(request)
        for_node = fields.get("node", "all") in ("all", self._community)
        if for_node and fields.get("app", "all") in ("all", self._app) and "key" in fields:
            until_s = now_s + min(fields.number("duration"), _MAX_REQUEST_S)
            self._held = {key: held for key, held in self._held.items() if held[0] > now_s}
            self._held[fields["key"]] = (until_s, fields.get("thresh", "any") == "any")
            wanted_s = (until_s for until_s, every in self._held.values() if every)
            self._every_report_until_s = max(wanted_s, default=-math.inf)

    def want_every_report(self, now_s: float) -> bool:
        return now_s < self._every_report_until_s
