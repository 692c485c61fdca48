"""The iterates of each surrogate, with and without the line search."""

from itertools import product

import numpy as np
import pandas as pd

from femcount.hawkes.surrogates import SURROGATES
from femcount.linalg.types import Array
from femcount.studies.hawkes import toy
from femcount.studies.report import StudyReport, panels
from femcount.studies.runner import Run

_STARTS = ((-2, -5), (0, 0), (2, 10))
_SHOWN = 10
# The note's first two iterates from (0, 0). Its Nelder-Mead searches are good to about 0.005.
_PUBLISHED = {
    "mesh": ((0.49206, 4.18286), (0.03279, 9.99347)),
    "per-event": ((1.06790, 6.75123), (-0.00281, 0.80292)),
    "separate": ((-0.14433, 1.35697), (-0.01171, 3.07646)),
}
_METHODS = (*product(SURROGATES, (False, True)), (None, True))


def iterations(run: Run, report: StudyReport) -> None:
    report.heading("Iterated linearisation")
    figure, axes = panels(2, 3, size=(3.8, 2.8), sharex=True)
    endings, steps = [], []
    for (name, search), start in product(_METHODS, _STARTS):
        fit = toy.fit(start, surrogate=name, line_search=search)
        path = toy.iterates(fit)
        labels = {"method": name or "exact", "line search": search, "start": str(start)}
        last = path[-1].round(5) + 0.0  # adding 0 drops the sign of -0
        ending = {"status": fit.status, "iterations": len(path) - 1}
        endings.append(labels | ending | {"θ₁": last[0], "θ₂": last[1]})
        steps.append(
            pd.DataFrame(
                labels | {"iteration": range(len(path)), "θ₁": path[:, 0], "θ₂": path[:, 1]}
            )
        )
        if name is not None:
            ax = axes[int(search), SURROGATES.index(name)]
            ax.plot(path[:21, 1], marker="o", markersize=3, label=f"from {start}")
            ax.axhline(toy.MODE[1], color="k", linestyle=":", linewidth=1)
            title = f"{name}, {'line search' if search else 'full steps'}"
            ax.set(
                title=title, xlabel="iteration", ylabel=toy.LABELS["ylabel"], xticks=range(0, 21, 5)
            )
            if start == (0, 0) and not search:
                _check_iterates(report, name, path)
    axes[0, 2].legend()
    summary, table = pd.DataFrame(endings), pd.concat(steps)
    _check_endings(report, summary)
    report.table("endings", summary, "How each iteration ends.", headline=True)
    report.figure("iterations", figure, "The first 20 iterates of θ₂. The dotted line is the mode.")
    report.table("iterates", table, "Every iterate", show=False)
    for name in SURROGATES:
        rows = table[
            (table["method"] == name) & ~table["line search"] & (table["iteration"] <= _SHOWN)
        ]
        wide = rows.pivot(index="iteration", columns="start", values=["θ₁", "θ₂"]).round(5)
        wide = wide.sort_index(axis=1, level="start")
        wide.columns = [f"{parameter} from {start}" for parameter, start in wide.columns]
        report.table(
            f"iterates_{name}", wide.reset_index(), f"The {name} surrogate, in full steps."
        )


def _check_iterates(report: StudyReport, name: str, path: Array) -> None:
    for step, published in enumerate(_PUBLISHED[name], 1):
        theirs, ours = ("({:.4f}, {:.3f})".format(*pair) for pair in (published, path[step]))
        met = np.allclose(path[step], published, rtol=0, atol=[2e-4, 5e-3])
        report.check(f"The {name} surrogate's iterate {step} from (0, 0)", theirs, ours, met)


def _check_endings(report: StudyReport, summary: pd.DataFrame) -> None:
    reached = (summary[["θ₁", "θ₂"]] - toy.MODE).abs().max(axis=1) < 1e-3
    counts = reached.groupby([summary["method"], summary["line search"]]).sum()
    claim = "Starts out of 3 from which {} reaches the mode (0, 5.8367)"
    for name, published in zip(SURROGATES, (0, 0, 3), strict=True):
        ours = int(counts[name, False])
        report.check(claim.format(f"the {name} surrogate"), published, ours, ours == published)
    report.check(
        claim.format("the default method"), "", counts["exact", True], counts["exact", True] == 3
    )
    report.text(
        "The line search here climbs the log posterior itself. The note's, which is inlabru's, "
        "does not bring the first two surrogates to the mode."
    )
