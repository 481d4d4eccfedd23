"""A report as one HTML file that needs no network. All text is escaped here."""

import base64
import hashlib
import io
import json
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from findfix.report.chart import Chart

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLES = ("page", "print")
# They are joined into one module, so each may use what the others declare.
_SCRIPTS = (
    *("dom", "places", "matching", "review", "view", "painters", "graticule", "names", "legend"),
    *("scrubber", "chart", "sorting", "signature", "saving", "loading", "target_panel"),
    *("target_table", "main"),
)


class TargetLine(NamedTuple):
    """Words about a target, after a link that chooses it."""

    id: int
    text: str


class Page:
    """Every argument is shown as plain text.

    `status`, `lead`, `warn` and `brief` make the first screen, in that order, whenever they are
    called. The other parts follow in the order in which they are added.
    """

    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._first: dict[str, list[str]] = {"status": [], "lead": [], "warn": [], "brief": []}
        self._parts: list[str] = []

    @property
    def has_lead(self) -> bool:
        return bool(self._first["lead"])

    def status(self, text: str) -> None:
        """A small line under the title, such as how a mission ended."""
        self._first["status"].append(f"{escape(text)} ")

    def lead(self, text: str) -> None:
        """The result in a sentence or two."""
        self._first["lead"].append(f"<p>{escape(text)}</p>")

    def warn(self, lines: Iterable[str]) -> None:
        self._first["warn"] += [_list(lines, "warning")]

    def brief(self, title: str, lines: Iterable[str | TargetLine]) -> None:
        """One of a few short lists that stand side by side, or nothing if there are no lines."""
        if items := _list(lines, "plain"):
            self._first["brief"].append(f"<section><h2>{escape(title)}</h2>{items}</section>")

    def notes(self, lines: Sequence[str]) -> None:
        """How the result was made. They belong last."""
        if lines:
            self.heading("Processing notes")
            self.items(lines)

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def items(self, lines: Iterable[str], warning: bool = False) -> None:
        """A bulleted list, or nothing if there are no lines."""
        self._parts.append(_list(lines, "warning" if warning else "notes"))

    def facts(self, pairs: Iterable[tuple[str, str]]) -> None:
        """Each measure's name in words, and its value with its unit."""
        items = "".join(f"<dt>{escape(name)}</dt><dd>{escape(text)}</dd>" for name, text in pairs)
        self._parts.append(f'<dl class="facts">{items}</dl>')

    def table(self, headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """The reader can sort it by any column."""
        self._parts.append(_table(headers, rows))

    def target_table(
        self, headers: Sequence[str], rows: Iterable[Sequence[object]], records: object
    ) -> None:
        """The table that a crew reviews and saves. `target_list` makes its arguments."""
        table = _table(headers, rows)
        self._parts.append(f'<div class="targets" id="targets">{table}{_data(records)}</div>')

    def chart(self, chart: Chart, description: str) -> None:
        """A chart to pan, zoom and scrub. What was drawn on its `axes` follows as a picture."""
        self._parts.append(
            f'<figure class="chart" aria-label="{escape(description)}">{_data(chart.encode())}'
            "<noscript>The chart needs JavaScript.</noscript></figure>"
        )
        if chart.has_picture:
            self.figure(chart.finish(), description)

    def figure(self, figure: "Figure", description: str) -> None:
        """A Matplotlib figure, as a picture."""
        import matplotlib

        image = io.BytesIO()
        with matplotlib.rc_context({"svg.hashsalt": "findfix"}):
            figure.savefig(image, format="svg", dpi=130, metadata={"Date": None})
        data = base64.b64encode(image.getvalue()).decode()
        self._parts.append(
            f'<div class="scroll"><img alt="{escape(description)}" '
            f'src="data:image/svg+xml;base64,{data}"></div>'
        )

    def write(self, path: Path) -> None:
        style, script = _joined(_STYLES, "css"), _joined(_SCRIPTS, "js")
        policy = (
            f"default-src 'none'; img-src data:; style-src {_digest(style)}; "
            f"script-src {_digest(script)}; base-uri 'none'; form-action 'none'"
        )
        first = "".join(
            f'<div class="{name}">{text}</div>'
            for name, parts in self._first.items()
            if (text := "".join(parts))
        )
        path.write_text(
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{self._title}</title><style>{style}</style>"
            f'<script type="module" blocking="render">{script}</script></head>\n<body>'
            f"<header><h1>{self._title}</h1>{first}</header><main>\n"
            + "\n".join(self._parts)
            + "\n</main></body></html>\n",
            encoding="utf-8",
            errors="replace",
            newline="\n",
        )


def _list(lines: Iterable[str | TargetLine], kind: str) -> str:
    def item(line: str | TargetLine) -> str:
        if isinstance(line, str):
            return f"<li>{escape(line)}</li>"
        link = f'<a href="#targets" data-target="{line.id:d}">Target {line.id:d}</a>'
        return f"<li>{link}: {escape(line.text)}.</li>"

    items = "".join(map(item, lines))
    return items and f'<ul class="{kind}">{items}</ul>'


def _table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(str(cell))}</{tag}>' for cell in cells)}</tr>"

    body = "\n".join(line("td", row) for row in rows)
    return (
        f'<div class="scroll"><table><thead>{line("th", headers)}</thead>'
        f"<tbody>{body}</tbody></table></div>"
    )


def _data(value: object) -> str:
    """With no `<` in it, no text can end the element."""
    text = json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c")
    return f'<script type="application/json">{text}</script>'


def _joined(names: Sequence[str], suffix: str) -> str:
    folder = files("findfix.report") / "web"
    return "\n".join((folder / f"{name}.{suffix}").read_text("utf-8") for name in names)


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
