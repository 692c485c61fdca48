"""The four simulation studies: panel counts and events, each in one and two dimensions."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from femcount.studies.report import StudyReport
from femcount.studies.runner import Run
from femcount.studies.thesis import figures
from femcount.studies.thesis.cases import CASES, Case
from femcount.studies.thesis.estimates import Estimates, fit_table, node_table, summary_table
from femcount.studies.thesis.fitting import RULES, fit_sample

TITLES = {
    "panel-1d": "Panel counts in one dimension",
    "panel-2d": "Panel counts in two dimensions",
    "events-1d": "Event times",
    "events-2d": "Event locations",
}
_SAMPLES = {1: (20, 1000), 2: (8, 500)}  # by dimension: a quick look, and the thesis's size
_BATCH = {1: 25, 2: 10}

# The thesis's number of a figure, by (kind, tau) and what it shows. It leaves out the others.
_NUMBERS: dict[tuple[str, float], dict[str, int]] = {
    ("panel-1d", 0): {"errors": 16, "slopes": 17, "edf": 18},
    ("panel-1d", 0.2): {"errors": 24, "edf": 25, "tau": 26},
    ("panel-2d", 0): {"errors": 21, "edf": 22, "surfaces": 23},
    ("panel-2d", 0.1): {"tau": 27},
    ("events-1d", 0): {"errors": 28, "edf": 29},
    ("events-1d", 0.2): {"errors": 33, "edf": 34, "tau": 35},
    ("events-2d", 0): {"errors": 30, "edf": 31, "surfaces": 32},
    ("events-2d", 0.1): {"tau": 36},
}
_PUBLISHED_CASE = Case(1, 100, 31, 150)
_PUBLISHED_EDF = {"reml-thesis": (6.6, 0.2), "gcv": (7.6, 0.6)}  # with the allowance for each
_SAME_TAU = 1e-3  # the share of the true tau within which estimates count as the same


def part(kind: str, run: Run, report: StudyReport) -> None:
    """Simulate every case of one kind, and report on them."""
    cases = sorted((case for case in CASES if case.kind == kind), key=lambda case: case.tau)
    dimension = cases[0].dimension
    count = run.size(*_SAMPLES[dimension])
    samples = {
        case: run.simulate(case.name, fit_sample, case, count, _BATCH[dimension]) for case in cases
    }
    fits = pd.concat(fit_table(case, rule, samples[case]) for case in cases for rule in RULES)
    results = [Estimates.of(case, rule, samples[case]) for case in cases for rule in RULES]
    table = summary_table(results)

    report.heading(TITLES[kind])
    report.table(
        kind,
        table,
        f"{TITLES[kind]}, {count:,} samples a case. Bias and standard errors are those of α, as "
        "root mean squares over the nodes. Failed fits are counted and have no part in the means.",
    )
    report.table(f"{kind}-nodes", node_table(results), "The same, node by node.", show=False)
    report.table(f"{kind}-fits", fits, "Every fit's δ, edf, τ and IMSE.", show=False)
    _draw(kind, results, report)
    # Statements about means are judged only on as many samples as the thesis made them from.
    decisive = count >= _SAMPLES[dimension][1]
    _check_edf(results, report, decisive)
    _check_trends(TITLES[kind], table, report, decisive)
    _check_tau(TITLES[kind], fits, report)
    largest = table[(table["M"] == table["M"].max()) & (table["true tau"] == 0)]
    if cases[0].regions:  # the thesis compares the rules in words for panel counts alone
        _check_rules(TITLES[kind], largest, report, decisive)
    report.table(
        f"{kind}-largest",
        largest.drop(columns=["true tau", "mean tau", "sd tau"]),
        f"{TITLES[kind]}: the largest Poisson case.",
        headline=True,
        show=False,
    )


def _draw(kind: str, results: Sequence[Estimates], report: StudyReport) -> None:
    def add(topic: str, tau: float, figure: Figure, caption: str) -> None:
        if number := _NUMBERS.get((kind, tau), {}).get(topic):
            report.figure(f"figure-{number}", figure, f"Figure {number}. {caption}")
        else:
            report.figure(f"{kind}-tau{tau:g}-{topic}", figure, caption)

    dispersed = []
    for tau in dict.fromkeys(result.case.tau for result in results):
        group = [result for result in results if result.case.tau == tau]
        last = group[-1].case
        largest = [result for result in group if result.case == last]
        model = f"τ = {tau:g}" if tau else "Poisson"
        where = " along the line y = x" if last.dimension == 2 else ""
        setting = f"{last.size}, {model}"
        add("errors", tau, figures.errors(group), f"Estimates of α{where} by size, {model}.")
        if last.dimension == 1 and not tau:
            add("slopes", tau, figures.values_and_slopes(largest), f"α and α′ for {setting}.")
        add("edf", tau, figures.edf_and_imse(largest), f"edf and IMSE for {setting}.")
        if last.dimension == 2 and not tau:
            caption = f"The mean estimate under the thesis's rule, and its errors, for {setting}."
            add("surfaces", tau, figures.surfaces(largest[0]), caption)
        if tau:
            dispersed.append(largest)
    add("tau", tau, figures.taus(dispersed), f"Estimates of τ for {last.size}.")


def _check_edf(results: Sequence[Estimates], report: StudyReport, decisive: bool) -> None:
    for result in results:
        if result.case == _PUBLISHED_CASE and result.rule in _PUBLISHED_EDF:
            published, allowance = _PUBLISHED_EDF[result.rule]
            mean, se = result.edf.mean(), result.edf.std(ddof=1) / np.sqrt(len(result.edf))
            report.check(
                f"Mean edf for {result.case.size}, {RULES[result.rule]}, within {allowance}",
                f"{published}",
                f"{mean:.2f} (s.e. {se:.2f})",
                met=abs(mean - published) <= allowance if decisive else None,
            )


def _check_trends(title: str, table: pd.DataFrame, report: StudyReport, decisive: bool) -> None:
    series = table.sort_values("M").groupby(["true tau", "rule"])
    falls = series[["bias", "simulated se", "model se"]].agg(lambda s: (np.diff(s) < 0).all())
    exceptions = [
        f"{column}, {RULES[rule]}, τ = {tau:g}"
        for (tau, rule, column), fell in falls.stack().items()
        if not fell
    ]
    ours = f"{falls.size - len(exceptions)} of {falls.size} series fall"
    report.check(
        f"{title}: bias and both standard errors fall as M grows",
        "they fall",
        f"{ours}; not {'; '.join(exceptions)}" if exceptions and decisive else ours,
        met=not exceptions if decisive else None,
    )


def _check_rules(title: str, largest: pd.DataFrame, report: StudyReport, decisive: bool) -> None:
    errors = largest.set_index("rule")[["bias", "simulated se"]]
    bias, se = errors.loc["gcv"] / errors.loc["reml-thesis"]
    report.check(
        f"{title}: GCV against the thesis's rule in the largest Poisson case",
        "less bias, larger standard errors",
        f"bias × {bias:.2f}, standard errors × {se:.2f}",
        met=bias < 1 < se if decisive else None,
    )


def _check_tau(title: str, fits: pd.DataFrame, report: StudyReport) -> None:
    dispersed = fits[fits["true tau"] > 0]
    by_sample = dispersed.assign(ratio=dispersed["tau"] / dispersed["true tau"]).groupby(
        ["true tau", "M", "sample"]
    )["ratio"]
    gap = float((by_sample.max() - by_sample.min()).max())
    report.check(
        f"{title}: τ is the same under every rule, within {_SAME_TAU:.1%} of its true value",
        "identical",
        f"at most {100 * gap:.2g}% apart",
        met=gap <= _SAME_TAU,
    )
