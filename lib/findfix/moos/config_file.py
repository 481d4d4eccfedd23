"""The layout that .moos and .bhv files share: `key = value` lines, and named blocks in braces."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from findfix.errors import InputError
from findfix.params import Setting, fold
from findfix.text import read_lines


@dataclass
class Block:
    """Settings, with the span of lines that each takes up in its file."""

    name: str
    place: str
    settings: list[Setting] = field(default_factory=list)
    spans: list[range] = field(default_factory=list)
    closing_line: int = 0

    def all(self, key: str) -> list[Setting]:
        return [setting for setting in self.settings if fold(setting.key) == fold(key)]

    def get(self, key: str, default: str = "") -> str:
        found = self.all(key)
        return found[-1].value if found else default


class ConfigFile:
    """A parsed file, which can also be edited and saved with its comments intact."""

    def __init__(
        self, path: Path, opener: re.Pattern[str], expand: Callable[[str, str], str] | None = None
    ) -> None:
        """`opener` matches a line that starts a block, and captures the block's name."""
        self.path = path
        self._opener = opener
        self._expand = expand
        self._lines = read_lines(path)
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
        self._lines[at:at] = [f"{indent}{key} = {_quote(value)}" for value in values]
        self._parse()

    def save(self, path: Path) -> None:
        path.write_text("\n".join(self._lines), encoding="utf-8")

    def _parse(self) -> None:
        self.top = Block("", str(self.path))
        self.blocks: list[Block] = []
        current = self.top
        awaiting_brace = False
        for span, text in self._statements():
            place = f"{self.path}:{span.start + 1}"
            if self._expand:
                text = self._expand(text, place)
            if opened := self._opener.fullmatch(text):
                if current is not self.top:
                    break
                current, awaiting_brace = Block(opened[1].strip(), place), True
                self.blocks.append(current)
            elif awaiting_brace != (text == "{"):
                cause = f"expected {{ after {current.name}" if awaiting_brace else "a stray {"
                raise InputError(f"{place}: {cause}")
            elif text == "{":
                awaiting_brace = False
            elif text.startswith("}"):
                if current is self.top:
                    raise InputError(f"{place}: a stray }}")
                current.closing_line = span.start
                current = self.top
            else:
                key, _, value = text.partition("=")
                current.settings.append(Setting(key.strip(), _unquote(value.strip()), place))
                current.spans.append(span)
        if current is not self.top:
            raise InputError(f"{current.place}: the block {current.name} has no closing }}")

    def _statements(self) -> Iterator[tuple[range, str]]:
        """Lines without comments, continued lines joined, and opening braces set apart."""
        start, text = 0, ""
        for index, line in enumerate(self._lines):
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
