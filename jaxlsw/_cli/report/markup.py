"""One page with no scripts or links, on which every name from the file is text."""

import base64
import io
from collections.abc import Iterable
from html import escape
from typing import Any

from ..output import save_figure

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 62rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccc }
table { border-collapse: collapse; font-size: .92rem; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #e4e4e4; text-align: left;
         overflow-wrap: normal }
td { white-space: nowrap }
img { max-width: 100% }
pre { font-size: .85rem; white-space: pre-wrap }
.wide { overflow-x: auto; margin: 1rem 0 }
"""


def page(title: str, parts: Iterable[str]) -> str:
    head = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"{tag('title', title)}<style>{_STYLE}</style></head><body>",
    ]
    return "\n".join([*head, tag("h1", title), *parts, "</body></html>\n"])


def tag(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>"


def bullets(items: Iterable[str]) -> str:
    return f"<ul>{''.join(tag('li', each) for each in items)}</ul>"


def table(header: list[str], rows: Iterable[list[str]]) -> str:
    lines = ["".join(tag("th", cell) for cell in header)]
    lines += ["".join(tag("td", cell) for cell in row) for row in rows]
    return f'<div class="wide"><table>{"".join(f"<tr>{line}</tr>" for line in lines)}</table></div>'


def figure(axes: Any, description: str) -> str:
    picture = io.BytesIO()
    save_figure(axes, picture)
    source = base64.b64encode(picture.getvalue()).decode()
    return f'<div class="wide"><img alt="{description}" src="data:image/png;base64,{source}"></div>'
