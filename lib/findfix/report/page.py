"""A report as one HTML file that needs no network. All text is escaped here."""

import base64
import hashlib
import io
import json
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from findfix.report.chart import Chart

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLES = ("page", "print")
# They are joined into one module, so each may use what the others declare.
_SCRIPTS = (
    *("dom", "places", "review", "view", "painters", "graticule", "legend", "scrubber", "chart"),
    *("sorting", "signature", "saving", "target_panel", "target_table", "main"),
)


class Page:
    """Parts appear in the order in which they are added. Every argument is shown as plain text."""

    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._parts = [f"<h1>{self._title}</h1>"]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def items(self, lines: Iterable[str], warning: bool = False) -> None:
        """A bulleted list, or nothing if there are no lines."""
        if items := "".join(f"<li>{escape(line)}</li>" for line in lines):
            self._parts.append(f'<ul class="{"warning" if warning else "notes"}">{items}</ul>')

    def table(self, headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """The reader can sort it by any column."""
        self._parts.append(_table(headers, rows))

    def target_table(
        self, headers: Sequence[str], rows: Iterable[Sequence[object]], records: object
    ) -> None:
        """The table that a crew reviews and saves. `target_list` makes its arguments."""
        self._parts.append(f'<div class="targets">{_table(headers, rows)}{_data(records)}</div>')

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
        path.write_text(
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{self._title}</title><style>{style}</style>"
            f'<script type="module" blocking="render">{script}</script></head>\n<body><main>\n'
            + "\n".join(self._parts)
            + "\n</main></body></html>\n",
            encoding="utf-8",
            errors="replace",
            newline="\n",
        )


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
