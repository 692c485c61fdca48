"""The simulations of section 4, and whether the paper's findings reappear."""

import numpy as np
import pandas as pd

from femcount.studies.integration import design, figures, published
from femcount.studies.integration.experiment import KEYS, Integrated, Setting
from femcount.studies.report import StudyReport
from femcount.studies.runner import Run

_FULL = 10_000
_FINE_RANGES = np.arange(1, 81).reshape(8, 10) / 10  # ten at a time, to bound the memory


def methods(run: Run, report: StudyReport) -> None:
    """All 960 settings: scores, permutation tests, and figures A11 and A12."""
    reference = published.read_rmse()
    integrated = Integrated.simulate(run, Setting(), run.size(100, _FULL))
    scores = integrated.scores()
    tests = integrated.permutation_tests(run.generator("permutations"))
    report.heading("The seven methods")
    report.text(
        f"{len(integrated.errors):,} fields in each setting. As in the author's script, a field's "
        f"true range is {design.SCRIPT_STRETCH:.3f} times the range by which it is listed."
    )
    report.table("scores", scores, "RMSE, bias, s.d. and skill by setting and method.", show=False)
    caption = "Paired permutation tests of equal mean squared errors."
    report.table("permutation_tests", tests, caption, show=False)
    published.compare(scores, reference, report, "against_published", judged=True)
    _check_exact(scores, report)
    _check_schemes(scores, tests, report)
    report.figure(
        "figure_a11",
        figures.skill(scores.query("subdomains == 1 and variance != 0.5"), "variance"),
        "Figure A11. Skill against DualMesh on the whole square; above 0 is better.",
    )
    report.figure(
        "figure_a12",
        figures.skill(scores.query("variance == 0.5"), "subdomains"),
        "Figure A12. Skill against DualMesh at variance 0.5; above 0 is better.",
    )


def ranges(run: Run, report: StudyReport) -> None:
    """Figures A9 and A10, on a finer grid of ranges."""
    fields = run.size(20, _FULL)
    settings = [Setting(tuple(group), variances=(0.1,)) for group in _FINE_RANGES.tolist()]
    scores = pd.concat(Integrated.simulate(run, setting, fields).scores() for setting in settings)
    scores = scores[scores["method"].isin(["MeshExact", design.AVERAGE])].query("subdomains == 1")
    report.heading("The exact integral and the weighted sums, by range")
    caption = f"The whole square at variance 0.1, from {fields:,} fields."
    report.table("scores_by_range", scores, caption, show=False)
    report.figure("figure_a9", figures.by_range(scores), f"Figure A9. {caption}")
    report.figure(
        "figure_a10",
        figures.against_finest(scores),
        "Figure A10. Above 0, MeshExact on the finest mesh has the smaller RMSE.",
    )


def stated(run: Run, report: StudyReport) -> None:
    """The 960 settings again, with the ranges that the paper's text gives."""
    reference = published.read_rmse()
    scores = Integrated.simulate(run, Setting(stretch=1.0), run.size(20, _FULL)).scores()
    report.heading("With the ranges as stated")
    report.table("scores_stated", scores, "The scores when each range is the true one.", show=False)
    published.compare(scores, reference, report, "against_published_stated", judged=False)


def _check_exact(scores: pd.DataFrame, report: StudyReport) -> None:
    rmse = scores.pivot(index=KEYS, columns="method", values="rmse")
    negative = (scores.loc[scores["method"] == "MeshExact", "bias"] < 0).mean()
    report.check("MeshExact's bias is negative", "always", f"in {negative:.1%}", negative == 1)
    wins = rmse["MeshExact"] < rmse[design.AVERAGE]
    by_range = wins.groupby("range").mean()
    long, short = by_range.iloc[-1], 1 - by_range.iloc[0]
    report.check("It beats AverageDetMesh at range 8", "yes", f"in {long:.1%}", long > 0.9)
    report.check("It loses to AverageDetMesh at range 0.25", "yes", f"in {short:.1%}", short > 0.9)
    falls = (rmse["MeshExact"].unstack("mesh_nodes").diff(axis=1).iloc[:, 1:] < 0).all(axis=1)
    report.check(
        "Its RMSE falls with every finer mesh", "yes", f"in {falls.mean():.1%}", falls.all()
    )
    table = wins.groupby(["mesh_nodes", "range"]).mean().unstack().round(2)
    report.table(
        "exact_wins",
        table.rename(columns="{:g}".format).reset_index(),
        "By mesh and range, the share of settings in which MeshExact beats AverageDetMesh.",
        headline=True,
    )


def _check_schemes(scores: pd.DataFrame, tests: pd.DataFrame, report: StudyReport) -> None:
    """The paper's remarks on the methods that use the nodes alone; ours depend on our meshes."""
    plotted = "subdomains == 1 or variance == 0.5"
    pairs = tests[tests[["method", "against"]].isin(design.AT_NODES).all(axis=1)].query(plotted)
    claim = "Differences in figures A11 and A12 with p < 0.01"
    report.check(claim, "over 93%, with 10,000 fields", f"{(pairs['p'] < 0.01).mean():.1%}")
    rmse = scores.pivot(index=KEYS, columns="method", values="rmse")[list(design.AT_NODES)]
    better = (rmse["BarycentricPointSpreadManyPoints"] < rmse["DualMesh"]).mean()
    claim = "BarycentricPointSpreadManyPoints beats DualMesh"
    report.check(claim, "almost always", f"in {better:.1%}")
    best = rmse.idxmin(axis=1).value_counts(normalize=True)
    claim = "The method at the nodes that is most often the best"
    report.check(claim, "BarycentricPointSpread", f"{best.index[0]}, in {best.iloc[0]:.1%}")
