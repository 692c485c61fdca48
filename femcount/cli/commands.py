"""What each subcommand does. Keyword arguments are the flags that the user gave."""

from pathlib import Path
from typing import Any

import numpy as np

import femcount
from femcount import datasets
from femcount.cli import tables
from femcount.cli.flags import MODEL, PAGE, READING
from femcount.cli.output import check_destination, staged
from femcount.cli.parser import RESULTS, as_flags
from femcount.errors import InputError
from femcount.export.formats import write_csv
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
DOTS_PER_INCH = 150


def demo(out: Path) -> None:
    """Fit one set of counts and one of locations, and draw both."""
    examples = {
        "nc_sids.png": ("Sudden infant deaths in North Carolina, 1974-78", datasets.nc_sids),
        "gorillas.png": ("Gorilla nests in Kagwene, Cameroon", datasets.gorillas),
    }
    check_destination(out, list(examples))
    with staged(out) as scratch:
        for name, (title, load) in examples.items():
            dataset = load()
            print(f"{title}\nData: {dataset.credit}\n", flush=True)
            fit = femcount.fit(dataset.data)
            print(fit.summary(), end="\n\n", flush=True)
            _draw(fit, scratch / name, title)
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
    if not options.keys() & {"covariates", "ahead"} and tables.covariate_columns(fit):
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


def _fit(data_type: Any, table: str, out: Path, **options: Any) -> None:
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
    with staged(out) as scratch:
        write_csv(tables.coefficients(fit), scratch / "coefficients.csv")
        write_csv(tables.fitted(fit), scratch / "fitted.csv")
        if has_terms := bool(View(fit).penalised_terms):
            write_csv(fit.terms, scratch / "terms.csv")
            write_csv(tables.effects(fit), scratch / "effects.csv")
        if standardised:
            fit.export_regions(scratch / "regions.csv", standard=standard)
        if has_periods := fit._data.when is not None and fit._data.points is None:
            write_csv(fit.by_period(standard=standard), scratch / "periods.csv")
            write_csv(fit.trend(), scratch / "trends.csv")
        _draw(fit, scratch / "surface.png")
        fit.report(scratch / "report.html")
        fit.explore(scratch / "map.html", **page)
        fit.save(scratch / "fit.femcount")
    print(as_flags(fit.summary()), end="\n\n")
    _announce(out, [*FIT_FILES, *TERM_FILES * has_terms, *TIME_FILES * has_periods, *standardised])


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


def _draw(fit: Any, path: Path, title: str | None = None) -> None:
    import matplotlib

    # The command only writes files, so it must not look for a display.
    matplotlib.use("agg")
    from matplotlib import pyplot

    axes = fit.plot()
    if title:
        axes.set_title(title)
    axes.figure.savefig(path, dpi=DOTS_PER_INCH, bbox_inches="tight")
    pyplot.close(axes.figure)


def _announce(out: Path, names: Any) -> None:
    print(f"Wrote {', '.join(names)} in {out}")
