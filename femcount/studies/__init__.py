"""Reproductions of the papers that femcount implements."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from femcount.keywords import check_choice
from femcount.prediction.intensity import check_count
from femcount.reading.files import local_path
from femcount.studies.executors import executor
from femcount.studies.report import PAGE
from femcount.studies.runner import Run

__all__ = ["reproduce"]

_STUDIES = ("thesis", "integration", "bernstein", "hawkes")


def reproduce(
    study: str,
    out: str | Path,
    *,
    parts: str | Sequence[str] | None = None,
    samples: int | None = None,
    full: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    seed: int = 0,
) -> Path:
    """Run a paper's simulations and analyses, and return the path of the page of results.

    `out` also gets the tables as CSV, the figures as PNG, and the headline tables as Markdown.
    Finished samples are kept there, so the same call resumes a run that was interrupted.

    Args:
        study: `"thesis"`, `"integration"`, `"bernstein"` or `"hawkes"`.
        out: The folder to write to.
        parts: The names of the parts to run; by default all.
        samples: The samples per setting. The default is enough for a first look.
        full: Use the paper's own sizes.
        workers: The processes to run at once; by default one a core. Results don't depend on it.
        scheduler: The address of a Dask scheduler to run the samples on instead.
        seed: The seed from which each sample's own is derived.
    """
    check_choice("study", study, _STUDIES)
    samples = None if samples is None else check_count("samples", samples, 2)
    workers = None if workers is None else check_count("workers", workers, 1)
    seed = check_count("seed", seed, 0)
    definition = import_module(f"{__name__}.{study}").STUDY
    names, out = definition.chosen(parts), local_path(out)
    with executor(workers, scheduler) as pool:
        out.mkdir(parents=True, exist_ok=True)
        definition.perform(names, Run(out, samples, full, seed, pool))
    return out / PAGE
