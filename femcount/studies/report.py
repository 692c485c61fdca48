"""A study's output: CSV tables, PNG figures, one HTML page, and the headlines in Markdown."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from femcount import __version__
from femcount.export import page
from femcount.export.files import atomic, write_text
from femcount.export.formats import write_csv
from femcount.export.png import png_of
from femcount.export.text import number
from femcount.studies.runner import Run

PAGE = "index.html"
SUMMARY = "summary.md"

_DIGITS = 5
_DPI = 100
_FAILURES_SHOWN = 200
_VERDICTS = {True: "yes", False: "NO", None: "not judged"}


def panels(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (4, 3), **options: Any
) -> tuple[Figure, Any]:
    """A figure and its (rows, columns) axes, each `size` inches. It needs no display."""
    figure = Figure(figsize=(columns * size[0], rows * size[1]), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


@dataclass(eq=False)
class StudyReport:
    """Collects a study's results. Tables and figures go into `run.out` as they are added."""

    title: str
    introduction: str
    run: Run
    _blocks: list[page.Html] = field(default_factory=list)
    _headlines: list[str] = field(default_factory=list)
    _checks: list[tuple[str, str, str, str]] = field(default_factory=list)
    _start: float = field(default_factory=time.monotonic)

    def heading(self, text: str) -> None:
        self._blocks.append(page.heading(text))

    def text(self, text: str) -> None:
        self._blocks.append(page.paragraph(text))

    def table(
        self,
        name: str,
        table: pd.DataFrame,
        caption: str,
        *,
        headline: bool = False,
        show: bool = True,
    ) -> None:
        """Write `name`.csv, without the index.

        The page gets the table, or unless `show` only its caption. A `headline` also goes into
        the Markdown summary.
        """
        table = table.reset_index(drop=True)
        write_csv(table, self.run.out / f"{name}.csv")
        self.text(f"{caption} ({name}.csv)")
        if show:
            self._blocks.append(page.table(table, _DIGITS))
        if headline:
            self._headlines += [caption, _markdown(table)]

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        """Write `name`.png, and embed it in the page."""
        path = self.run.out / f"{name}.png"
        figure.set_dpi(_DPI)
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)  # or saving would draw the figure twice
        picture = png_of(figure, _DPI)
        with atomic(path) as scratch:
            scratch.write_bytes(picture)
        self._blocks.append(page.figure(picture, caption))

    def check(self, claim: str, published: Any, ours: Any, met: Any = None) -> None:
        """Set a published number or finding beside ours. `met` is None if it is not judged."""
        verdict = _VERDICTS[None if met is None else bool(met)]
        self._checks.append((claim, number(published, _DIGITS), number(ours, _DIGITS), verdict))

    def write(self, done: Sequence[str], pending: Sequence[str] = ()) -> None:
        """Write the page and the summary of the parts `done` so far."""
        out = self.run.out
        checks = pd.DataFrame(self._checks, columns=["claim", "published", "ours", "met"])
        failures = pd.DataFrame(
            [(each.name, *failure) for each in self.run.history for failure in each.failures],
            columns=["simulation", "sample", "step", "error"],
        )
        write_csv(checks, out / "checks.csv")
        write_csv(failures, out / "failures.csv")

        account = self._account(done, pending, len(failures))
        blocks, texts = [page.paragraph(self.introduction), page.paragraph(account)], [account]
        if len(checks):
            blocks += [page.heading("Published and ours"), page.table(checks)]
            texts.append(_markdown(checks))
        if len(failures):
            shown = failures.head(_FAILURES_SHOWN)
            note = f"{len(failures):,} failed. failures.csv lists them all."
            blocks += [page.heading("Failures"), page.warning(note), page.table(shown)]
            texts += [note, _markdown(shown)]
        page.write_page(out / PAGE, self.title, [*blocks, *self._blocks])
        write_text(out / SUMMARY, "\n\n".join([*texts, *self._headlines]) + "\n")

    def _account(self, done: Sequence[str], pending: Sequence[str], failed: int) -> str:
        run = self.run
        size = "the paper's sizes" if run.full else "a quick look"
        if run.samples:
            size = f"{run.samples:,} samples a setting"
        sentences = [f"femcount {__version__}, seed {run.seed}, {size}. Parts: {', '.join(done)}."]
        if pending:
            sentences.append(f"Not finished: {', '.join(pending)}.")
        if run.history:
            count = sum(each.count for each in run.history)
            seconds = sum(each.seconds for each in run.history)
            sentences.append(
                f"Samples: {count:,}, in {_duration(seconds)} of CPU time. Failures: {failed:,}."
            )
        wall = _duration(time.monotonic() - self._start)
        sentences.append(f"Wall time: {wall}. Workers: {run.executor.description}.")
        if resumed := sum(each.resumed for each in run.history):
            sentences.append(f"The wall time leaves out {resumed:,} samples of an earlier run.")
        return " ".join(sentences)


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.1f} min"


def _markdown(table: pd.DataFrame) -> str:
    rule = ["---:" if dtype.kind in "iuf" else "---" for dtype in table.dtypes]
    rows = [table.columns, rule, *table.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(_markdown_cell, row))} |" for row in rows)


def _markdown_cell(value: Any) -> str:
    return " ".join(number(value, _DIGITS).split()).replace("|", r"\|")
