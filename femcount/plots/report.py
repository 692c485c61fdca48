"""A result as one HTML page."""

from functools import partial, singledispatch
from itertools import chain
from typing import Any

import femcount
from femcount.domains import Region
from femcount.export import page
from femcount.export.files import PathLike
from femcount.linalg.processes import in_processes
from femcount.plots import kinds
from femcount.plots.drawing import as_png
from femcount.results.fit import Fit
from femcount.results.result import Result
from femcount.results.surface_fit import SurfaceFit
from femcount.results.view import View

_CAPTIONS = {
    "rate": "The estimated rate, with the data.",
    "trend": "The rate of the whole map, period by period.",
    "rising": "The probability that the rate rose over the whole period, place by place.",
    "curves": "The rates of the regions with most events.",
    "uncertainty": "Its standard error, relative to the estimate.",
    "exceedance": "The probability that the rate is above the average, place by place.",
    "regions": "Each region's own ratio of observed to expected counts, and the smoothed one.",
    "coefficients": "The coefficients as rate ratios.",
    "effect": "One term of the formula, with its interval.",
    "residuals": "Observed less fitted counts, in standard deviations. Most should be within ±2.",
    "quantiles": "Residuals that lie along the line if the model's distribution is right.",
    "criterion": "The score of other amounts of smoothing.",
    "background": "The rate of events that no other event triggered.",
    "trigger": "What one event adds to the rate.",
    "trace": "The parameters at each iteration.",
    "mesh": "The finite elements.",
}
_LEFT_OUT = ("perspective", "marginal")
_LISTED = 200  # regions in a table


def write_report(result: Result, path: PathLike, title: str | None) -> None:
    view = View(result)
    offered = kinds.offered(result).keys() - _LEFT_OUT
    if view.fitted_data().data.points is not None:
        offered -= {"regions", "curves"}  # events have none of their own
    if isinstance(result, Fit) and not View(result).refits_quickly():
        offered -= {"criterion"}
    pictures = [
        partial(_picture, view, kind, options)
        for kind in dict.fromkeys([*_CAPTIONS, *sorted(offered)])
        if kind in offered
        for options in (_effects(view) if kind == "effect" else [{}])
    ]
    summary = page.preformatted(result.summary())  # first, so that all parts share its refits
    parts = [partial(checks, result), partial(sections, result, view), *pictures]
    findings, tables, *drawn = in_processes(parts, "Report")
    blocks = [summary, *findings, page.heading("Plots")]
    blocks += [*chain(*drawn), *tables]
    blocks.append(page.paragraph(f"Made with femcount {femcount.__version__}."))
    page.write_page(path, title or "femcount report", blocks)


def _picture(view: View, kind: str, options: dict[str, Any]) -> list[page.Html]:
    return [
        page.figure(as_png(view, kind, **options), _CAPTIONS.get(kind, f"{kind.capitalize()}."))
    ]


def _effects(view: View) -> list[dict[str, Any]]:
    """The options of each picture of a term. A map holds one function, and a curve's plot all."""
    versions: list[dict[str, Any]] = []
    for label, term in view.penalised_terms.items():
        groups = [None]
        if term.copies > 1 and term.uses_points and isinstance(view.domain, Region):
            groups = view.result.effect(label).index.unique(0).tolist()
        versions += [{"term": label, "group": group} for group in groups]
    return versions


@singledispatch
def checks(result: Result) -> list[page.Html]:
    """What a report says of the fit's soundness, right after the summary."""
    return [] if result.converged else [page.warning("The fit did not converge.")]


@singledispatch
def sections(result: Result, view: View) -> list[page.Html]:
    """What a report holds after the plots."""
    return []


@checks.register
def _findings(fit: Fit) -> list[page.Html]:
    blocks = [page.heading("Checks")]
    for finding in View(fit).check().findings:
        block = page.paragraph if finding.ok else page.warning
        blocks.append(block(f"{finding.topic}: {finding.text}"))
    return blocks


@sections.register
def _regions(fit: SurfaceFit, view: View[SurfaceFit]) -> list[page.Html]:
    """A table for each set of counts."""
    blocks, parts = [], view.layers.values()
    for index, part in enumerate(parts):
        if part.points is not None:
            continue
        note = "The ratio is that of fitted to expected counts."
        if isinstance(view.domain, Region):
            table = view.by_region(data=index)[0].sort_values("ratio", ascending=False)
            note += f" These are the {_LISTED} highest." * (len(table) > _LISTED)
        elif len(part.regions) <= _LISTED:
            table = view.by_region(data=index)[0]
        else:
            continue  # the start of a long series says nothing that its plot doesn't
        shown = table.head(_LISTED).loc[:, :"p_above"]
        shown = shown.rename(columns=lambda name: name.replace("_", " "))
        title = "Sites" if part.at_points else f"{view.domain.region_noun.capitalize()}s"
        title += f" of data[{index}]" * (len(parts) > 1)
        blocks += [page.heading(title), page.paragraph(note), page.table(shown, digits=3)]
    return blocks
