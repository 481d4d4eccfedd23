"""What the check before a dive has found, and its verdict."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

Level = Literal["ok", "warning", "FAULT"]


class Finding(NamedTuple):
    level: Level
    subject: str
    text: str
    details: tuple[str, ...] = ()


class Verdict:
    def __init__(self, mission: str, folders: Sequence[Path]) -> None:
        """A file in one of the mission's `folders` is called by its name alone."""
        self.findings: dict[str, list[Finding]] = {}
        """By community, or under "" for the mission as a whole."""
        self._mission, self._folders = mission, folders

    def add(self, findings: Iterable[Finding], community: str = "") -> None:
        for finding in findings:
            for folder in self._folders:
                finding = finding._replace(text=finding.text.replace(f"{folder}/", ""))
            self.findings.setdefault(community, []).append(finding)

    @property
    def is_go(self) -> bool:
        return not self._at("FAULT")

    def __str__(self) -> str:
        lines = []
        for community, findings in self.findings.items():
            lines.append(community or f"Mission {self._mission}")
            for level, subject, text, details in findings:
                lines.append(f"  {level:8}{subject:18} {text}".rstrip())
                lines += [f"{'':29}{detail}" for detail in details]
            lines.append("")
        if faults := self._at("FAULT"):
            more = f" (and {len(faults) - 1} more above)" if len(faults) > 1 else ""
            lines.append(f"NO GO: {faults[0].subject}: {faults[0].text}{more}")
        elif count := len(self._at("warning")):
            lines.append(f"GO, with {count} warning{'s' if count > 1 else ''}")
        else:
            lines.append("GO")
        return "\n".join(lines)

    def _at(self, level: Level) -> list[Finding]:
        return [one for own in self.findings.values() for one in own if one.level == level]
