"""Run the manual's code, and put what it prints and draws on the page: python docs/render.py [PAGE]

What a block of Python prints goes into a block of text below it. A picture that it saves goes into
docs/images, if the page shows a picture of that name.
"""

import contextlib
import io
import re
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib
import pandas as pd

DOCS = Path(__file__).parent
PAGES = (
    "panel-counts.md",
    "event-locations.md",
    "space-time.md",
    "thesis.md",
    "lgcp.md",
    "bernstein.md",
    "hawkes.md",
    "nonlinear.md",
    "elements.md",
)
_BLOCK = re.compile(r"(```python\n(?P<code>.*?)```\n)(\n```text\n.*?```\n)?", re.S)
_PICTURE = re.compile(r"\]\(images/([^)]+)\)")
_TABLES = "display.width", 110, "display.max_columns", 20, "display.precision", 3


def rendered(text: str, images: Path) -> str:
    """The page with its output. Its blocks share their variables, and run in an empty folder."""
    names: dict = {}

    def run(block: re.Match[str]) -> str:
        printed = io.StringIO()
        with contextlib.redirect_stdout(printed), warnings.catch_warnings():
            warnings.showwarning = lambda message, kind, *_: print(f"{kind.__name__}: {message}")
            exec(block["code"], names)
        lines = [line.rstrip() for line in printed.getvalue().strip("\n").splitlines()]
        return block[1] + ("\n```text\n" + "\n".join(lines) + "\n```\n" if lines else "")

    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        pd.option_context(*_TABLES),
    ):
        text = _BLOCK.sub(run, text)
        for name in _PICTURE.findall(text):
            if Path(name).exists():
                shutil.copy(name, images / name)
    return text


def main(pages: list[str]) -> None:
    matplotlib.use("agg")
    for page in (DOCS.absolute() / Path(name).name for name in pages or PAGES):
        page.write_text(rendered(page.read_text("utf-8"), page.parent / "images"), "utf-8")
        print(page.name, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
