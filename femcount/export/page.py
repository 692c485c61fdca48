"""Self-contained HTML pages. Every function escapes its text and returns a block of markup."""

import base64
import hashlib
from collections.abc import Iterable
from html import escape
from typing import Any, NewType

import pandas as pd

from femcount.export.files import PathLike, write_text
from femcount.export.png import png_of
from femcount.export.text import number

Html = NewType("Html", str)

DPI = 110

# A page may fetch nothing, and run nothing but its own script, whatever finds its way into it.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2330; background: #fff;
       max-width: 58rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h1, h2, h3 { line-height: 1.2; }
h2 { margin-top: 2.2rem; padding-bottom: .3rem; border-bottom: 1px solid #d5dae2; }
pre { font-size: .85rem; background: #f4f6f9; padding: 1rem; overflow-x: auto; }
.table { overflow: auto; max-height: 40rem; margin: 1rem 0; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .7rem; text-align: left; border-bottom: 1px solid #e4e8ee; }
th { position: sticky; top: 0; background: #f4f6f9; }
.number { text-align: right; }
.warning { background: #fff4e0; border-left: 4px solid #d9822b; padding: .6rem 1rem; }
figure { margin: 1.5rem 0; }
figcaption { color: #525c6b; font-size: .9rem; }
img { max-width: 100%; }
"""


def heading(text: str, level: int = 2) -> Html:
    return Html(f"<h{level:d}>{escape(text)}</h{level:d}>")


def paragraph(text: str) -> Html:
    return Html(f"<p>{escape(text)}</p>")


def warning(text: str) -> Html:
    return Html(f'<p class="warning">{escape(text)}</p>')


def preformatted(text: str) -> Html:
    return Html(f"<pre>{escape(text)}</pre>")


def table(frame: pd.DataFrame, digits: int = 4) -> Html:
    """A table. Its index is shown if it has a name."""
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    styles = [' class="number"' if dtype.kind in "iuf" else "" for dtype in frame.dtypes]

    def row(tag: str, cells: Iterable[Any]) -> str:
        texts = zip(styles, (escape(number(cell, digits)) for cell in cells), strict=True)
        return "<tr>" + "".join(f"<{tag}{style}>{text}</{tag}>" for style, text in texts) + "</tr>"

    rows = [row("th", frame.columns), *(row("td", cells) for cells in frame.itertuples(False))]
    return Html('<div class="table"><table>\n' + "\n".join(rows) + "\n</table></div>")


def figure(picture: Any, caption: str = "") -> Html:
    """A matplotlib figure, or the bytes of a PNG file, embedded in the page."""
    picture = picture if isinstance(picture, bytes) else cropped_png(picture)
    source, text = base64.b64encode(picture).decode("ascii"), escape(caption)
    image = f'<img alt="{text}" src="data:image/png;base64,{source}">'
    return Html(f"<figure>{image}<figcaption>{text}</figcaption></figure>")


def cropped_png(picture: Any, dpi: int = DPI) -> bytes:
    """A matplotlib figure as PNG, with no blank margin and no label cut off."""
    picture.set_dpi(dpi)
    if picture.get_layout_engine():
        picture.draw_without_rendering()
    # Given the box, and not "tight", matplotlib draws once instead of twice.
    return png_of(picture, dpi, bbox_inches=picture.get_tightbbox().padded(0.1))


def write_page(
    path: PathLike, title: str, blocks: Iterable[Html], *, style: str = "", script: str = ""
) -> None:
    """Write the blocks under a title, atomically. `style` and `script` are not escaped."""
    policy = _POLICY
    if script:
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode("ascii")
        policy += f"; script-src 'sha256-{digest}'"
        blocks = [*blocks, Html(f"<script>{script}</script>")]
    lines = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title>\n<style>{_STYLE}{style}</style>\n</head>\n<body>",
        heading(title, 1),
        *blocks,
        "</body>\n</html>\n",
    ]
    write_text(path, "\n".join(lines))
