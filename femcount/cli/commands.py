"""What each subcommand does. Keyword arguments are the flags that the user gave."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import femcount
from femcount.cli import tables
from femcount.cli.flags import MODEL, PAGE, READING
from femcount.cli.output import check_destination, staged
from femcount.cli.parser import RESULTS, as_flags
from femcount.errors import InputError
from femcount.export.formats import write_csv
from femcount.linalg.processes import forking, in_processes
from femcount.progress import progress
from femcount.results.fit import Fit
from femcount.results.view import View

FIT_FILES = (
    "coefficients.csv",
    "fitted.csv",
    "surface.png",
    "report.html",
    "map.html",
    "fit.femcount",
)
TERM_FILES = ("terms.csv", "effects.csv")  # of a formula with penalised terms
TIME_FILES = ("periods.csv", "trends.csv")  # of counts in space and time
REPORT_FILES = ("surface.png", "report.html", "map.html")  # what --no-report leaves out


def demo(out: Path) -> None:
    """Fit one set of counts and one of locations, and draw both."""
    from femcount import datasets
    from femcount.plots import write_picture  # now, while a second process may be compiling

    examples = {
        "nc_sids.png": ("Sudden infant deaths in North Carolina, 1974-78", datasets.nc_sids),
        "gorillas.png": ("Gorilla nests in Kagwene, Cameroon", datasets.gorillas),
    }
    check_destination(out, list(examples))
    with staged(out) as scratch:
        pictures = []
        for name, (title, load) in examples.items():
            dataset = load()
            print(f"{title}\nData: {dataset.credit}\n", flush=True)
            fit = femcount.fit(dataset.data)
            print(fit.summary(), end="\n\n", flush=True)
            pictures.append(partial(write_picture, fit, scratch / name, title))
        with forking():
            in_processes(pictures, "Drawing")
    _announce(out, list(examples))


def fit_counts(**options: Any) -> None:
    """Fit `PanelCounts`."""
    _fit(femcount.PanelCounts, **options)


def fit_events(**options: Any) -> None:
    """Fit `Events`."""
    _fit(femcount.Events, **options)


def predict(out: Path, saved: str, **options: Any) -> None:
    """Write the intensity at points, or its integral over regions, or a forecast."""
    folder, name = (out.parent, out.name) if out.suffix == ".csv" else (out, "predictions.csv")
    check_destination(folder, [name], options.values())
    fit = femcount.load(Path(saved, "fit.femcount") if Path(saved).is_dir() else saved)
    reading = {key: options.pop(key) for key in READING if key in options}
    if "at" in options and "aggregate" in options:
        raise InputError("--aggregate applies to --regions, not to the points of --at.")
    if "regions" in options and "coords" in options:
        raise InputError("--coords applies to the points of --at, not to --regions.")
    if "count_in" in options:
        if "ahead" not in options:
            raise InputError("--count-in applies to the forecast of --ahead. Use --regions.")
        options["regions"] = options.pop("count_in")
    evaluate: Any = tables.at_points if "at" in options else tables.over_regions
    evaluate = tables.forecast if "ahead" in options else evaluate
    table = evaluate(fit, reading, **_unpacked(options))
    with staged(folder) as scratch:
        write_csv(table, scratch / name)
    if not options.keys() & {"covariates", "ahead"} and View(fit).required_columns:
        print(
            "These predictions are for the reference categories and covariates of 0. "
            "For others, add --covariates table or --covariates average."
        )
    _announce(folder, [name])


def reproduce(study: str, out: Path | None, parts: Any = (), **options: Any) -> None:
    """Run a study, which writes its own files as its parts finish."""
    from femcount import studies

    out = out or RESULTS / study
    check_destination(out, [])
    if parts:
        options["parts"] = parts
    print(f"Wrote {studies.reproduce(study, out, **options)}")


def _fit(data_type: Any, table: str, out: Path, report: bool = True, **options: Any) -> None:
    options = _unpacked(options)
    model = {name: options.pop(name) for name in MODEL if name in options}
    standardised = ["regions.csv"] * ("standard" in options)
    names = [*FIT_FILES, *TERM_FILES, *TIME_FILES, *standardised]
    check_destination(out, names, [table, *options.values()])
    standard = options.pop("standard", None)
    page = {name: options.pop(name) for name in PAGE[data_type.__name__] if name in options}
    if "fields" in model:
        labels = [name for name, _ in model["fields"]]
        if repeated := [name for name in labels if labels.count(name) > 1]:
            raise InputError(f"Two fields are called {repeated[0]!r}. Use --field NAME=FILE.")
        model["fields"] = dict(model["fields"])
    fit = femcount.fit(data_type(table, **options), **model)
    print(as_flags(fit.summary()), end="\n\n", flush=True)
    writers = _writers(fit, standard, page)
    if not report:
        writers = {name: write for name, write in writers.items() if name not in REPORT_FILES}
    with staged(out) as scratch:
        tasks = {name: partial(write, scratch / name) for name, write in writers.items()}
        for name in progress([n for n in tasks if n not in REPORT_FILES], "Writing", delay=0):
            tasks[name]()
        if report:
            with forking():  # the first picture loads what all the others need
                View(fit).prepare(tasks["surface.png"])
            with forking([tasks["map.html"]]):
                tasks["report.html"]()
    _announce(out, writers)
    if older := [name for name in names if name not in writers and (out / name).exists()]:
        print(f"Left as they were, and not of this fit: {', '.join(older)}")


def _writers(fit: Fit, standard: Any, page: dict[str, Any]) -> dict[str, Callable[[Path], None]]:
    """For each file that this fit has, the function that writes it."""
    view = View(fit)
    csv: dict[str, Callable[[], Any]] = {
        "coefficients.csv": lambda: tables.coefficients(fit),
        "fitted.csv": lambda: tables.fitted(fit),
    }
    if view.penalised_terms:
        csv |= {"terms.csv": lambda: fit.terms, "effects.csv": lambda: tables.effects(fit)}
    if view.data.when is not None and view.data.points is None:
        csv["periods.csv"] = lambda: view.by_period(None, 0.95, 0, standard)
        csv["trends.csv"] = lambda: view.trend(None, None, 0)[0]
    if standard is not None:
        csv["regions.csv"] = lambda: fit.by_region(standard=standard)

    def write(name: str, path: Path) -> None:
        write_csv(csv[name](), path)

    return {name: partial(write, name) for name in csv} | {
        "surface.png": partial(_draw, fit),
        "report.html": fit.report,
        "map.html": partial(fit.explore, **page),
        "fit.femcount": fit.save,
    }


def _unpacked(options: dict[str, Any]) -> dict[str, Any]:
    """Give the flags that take one value or several the form that the library expects."""
    unpacked = dict(options)
    for name in options.keys() & {"coords", "domain", "delta", "time"}:
        words = options[name]
        if len(words) == 1 and isinstance(words[0], str) and not _is_map(name, words[0]):
            words = [word.strip() for word in words[0].split(",")]
        unpacked[name] = words[0] if len(words) == 1 else tuple(words)
    domain = unpacked.get("domain")
    if isinstance(domain, tuple) and len(domain) != 2:
        try:
            unpacked["domain"] = tuple(np.array(domain, dtype=float).reshape(4).tolist())
        except ValueError:
            raise InputError(
                f"--domain is {' '.join(domain)}. Give one map, a period START STOP, "
                "or a box X0 Y0 X1 Y1."
            ) from None
    return unpacked


def _is_map(name: str, word: str) -> bool:
    """Whether a comma in the value belongs to a file's name or to WKT."""
    return name == "domain" and ("(" in word or Path(word).suffix[1:2].isalpha())


def _draw(fit: Any, path: Path) -> None:
    from femcount.plots import write_picture

    write_picture(fit, path, None)


def _announce(out: Path, names: Any) -> None:
    print(f"Wrote {', '.join(names)} in {out}")
