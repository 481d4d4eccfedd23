"""The layout that .moos and .bhv files share: `key = value` lines, and named blocks in braces."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from findfix.files.output import write_whole
from findfix.files.text import read_lines
from findfix.params import Setting, fold


class Line(NamedTuple):
    text: str
    place: str
    """The file and line that it was written on, which for an expanded file is another's."""


def numbered_lines(path: Path) -> list[Line]:
    return [Line(text, f"{path}:{number}") for number, text in enumerate(read_lines(path), 1)]


@dataclass
class Block:
    """Settings, with the span of lines that each takes up in its file."""

    name: str
    place: str
    settings: list[Setting] = field(default_factory=list)
    spans: list[range] = field(default_factory=list)
    closing_line: int = 0
    problem: str = ""
    """What is wrong with its braces. In a .moos file, that troubles only the block's owner."""

    def all(self, key: str) -> list[Setting]:
        return [setting for setting in self.settings if fold(setting.key) == fold(key)]

    def get(self, key: str, default: str = "") -> str:
        """The last such line of a block; outside the blocks the first, as in MOOS."""
        found = self.all(key)
        return found[-1 if self.name else 0].value if found else default


class ConfigFile:
    """A parsed file, which can also be edited and saved with its comments intact."""

    def __init__(
        self,
        path: Path,
        opener: re.Pattern[str],
        expand: Callable[[str, str], str] | None = None,
        lines: Sequence[Line] | None = None,
    ) -> None:
        """`opener` matches a line that starts a block, and captures the block's name.

        Given `lines`, the path is not read.
        """
        self.path = path
        self._opener = opener
        self._expand = expand
        self._lines = numbered_lines(path) if lines is None else list(lines)
        self._parse()

    def set(self, block: Block, key: str, values: list[str]) -> None:
        """Replace every `key` line of `block`. Blocks fetched before this call go stale."""
        spans = [
            span
            for setting, span in zip(block.settings, block.spans, strict=True)
            if fold(setting.key) == fold(key)
        ]
        for span in reversed(spans):
            del self._lines[span.start : span.stop]
        at = spans[0].start if spans else block.closing_line
        indent = "" if block is self.top else "  "
        self._lines[at:at] = [Line(f"{indent}{key} = {_quote(one)}", block.place) for one in values]
        self._parse()

    @property
    def text(self) -> str:
        return "\n".join(line.text for line in self._lines)

    def save(self, path: Path) -> None:
        write_whole(path, self.text)

    def _parse(self) -> None:
        self.top = Block("", str(self.path))
        self.blocks: list[Block] = []
        self.problems: list[str] = []
        current, awaiting_brace = self.top, False

        def blame(problem: str) -> None:
            current.problem = current.problem or problem
            self.problems.append(problem)

        for span, text in self._statements():
            place = self._lines[span.start].place
            if self._expand:
                text = self._expand(text, place)
            if opened := self._opener.fullmatch(text):
                if current is not self.top:
                    blame(f"{current.place}: the block {current.name} has no closing }}")
                current, awaiting_brace = Block(opened[1].strip(), place), True
                self.blocks.append(current)
            elif text == "{":
                if current is self.top:
                    # Users switch a block off by commenting out its first line.
                    current = Block("without a name", place)
                elif not awaiting_brace:
                    blame(f"{place}: a stray {{")
                awaiting_brace = False
            elif awaiting_brace:
                blame(f"{place}: expected {{ after {current.name}")
                awaiting_brace = False
            elif text.startswith("}") and current is self.top:
                blame(f"{place}: a stray }}")
            elif text.startswith("}"):
                current.closing_line, current = span.start, self.top
            else:
                key, _, value = text.partition("=")
                current.settings.append(Setting(key.strip(), _unquote(value.strip()), place))
                current.spans.append(span)
        if current is not self.top:
            blame(f"{current.place}: the block {current.name} has no closing }}")

    def _statements(self) -> Iterator[tuple[range, str]]:
        """Lines without comments, continued lines joined, and opening braces set apart."""
        start, text = 0, ""
        for index, (line, _) in enumerate(self._lines):
            text += _BEFORE_COMMENT.match(line)[0].strip()  # type: ignore[index]
            if text.endswith("\\"):
                text = text[:-1]
                continue
            span = range(start, index + 1)
            if text.startswith("{"):
                parts = ["{", text[1:]]
            elif text.endswith("{"):
                parts = [text[:-1], "{"]
            else:
                parts = [] if text.startswith("#") else [text]
            yield from ((span, part.strip()) for part in parts if part.strip())
            start, text = index + 1, ""


_BEFORE_COMMENT = re.compile(r'(?:"[^"]*"|[^/]|/(?!/))*')


def _unquote(value: str) -> str:
    return value[1:-1] if re.fullmatch(r'"[^"]*"', value) else value


def _quote(value: str) -> str:
    return f'"{value}"' if "//" in value else value
