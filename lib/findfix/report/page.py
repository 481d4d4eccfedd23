"""A report as one HTML file that needs no network. All text is escaped here."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2530; max-width: 72rem;
       margin: 2rem auto; padding: 0 1rem; }
h1 { margin-bottom: .3rem; } h2 { margin-top: 2rem; font-size: 1.15rem; }
img { max-width: 100%; } .scroll { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .3rem .6rem; text-align: right; border-bottom: 1px solid #d5dbe1; }
td { white-space: nowrap; } th { vertical-align: bottom; }
.warning { color: #9c2f00; }
"""


class Page:
    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._parts = [f"<h1>{self._title}</h1>"]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def items(self, lines: Iterable[str], warning: bool = False) -> None:
        if items := "".join(f"<li>{escape(line)}</li>" for line in lines):
            self._parts.append(f'<ul class="{"warning" if warning else "notes"}">{items}</ul>')

    def table(self, headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        def line(tag: str, cells: Sequence[object]) -> str:
            return f"<tr>{''.join(f'<{tag}>{escape(str(cell))}</{tag}>' for cell in cells)}</tr>"

        body = "\n".join([line("th", headers), *(line("td", row) for row in rows)])
        self._parts.append(f'<div class="scroll"><table>{body}</table></div>')

    def figure(self, figure: Figure, description: str) -> None:
        image = io.BytesIO()
        with matplotlib.rc_context({"svg.hashsalt": "findfix"}):
            figure.savefig(image, format="svg", dpi=130, metadata={"Date": None})
        data = base64.b64encode(image.getvalue()).decode()
        self._parts.append(
            f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{data}">'
        )

    def write(self, path: Path) -> None:
        path.write_text(
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{self._title}</title><style>{_STYLE}</style></head>\n<body>\n"
            + "\n".join(self._parts)
            + "\n</body></html>\n",
            encoding="utf-8",
        )
