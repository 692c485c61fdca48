"""The author's own results, if the user has a copy of them."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from femcount.errors import InputError
from femcount.studies.integration import design
from femcount.studies.integration.experiment import KEYS
from femcount.studies.report import StudyReport

VARIABLE = "FEMCOUNT_INTEGRATION_PUBLISHED"
FACTOR = 1.3


def read_rmse() -> pd.DataFrame | None:
    """The published RMSE by setting and method, from the CSV file that `VARIABLE` names."""
    if not (name := os.environ.get(VARIABLE)):
        return None
    if not Path(name).is_file():
        raise InputError(f"{VARIABLE} names {name}, which is not a file. Correct it, or unset it.")
    methods = list(design.NAMES.values())
    try:
        table = pd.read_csv(name, usecols=["measure", *KEYS, *methods])
        return table[table["measure"] == "rmse"].set_index(KEYS)[methods].astype(float)
    except ValueError as error:
        columns = ", ".join(["measure", *KEYS, *methods])
        raise InputError(f"{name} must be a CSV file with the columns {columns}.") from error


def compare(
    scores: pd.DataFrame, rmse: pd.DataFrame | None, report: StudyReport, name: str, *, judged: bool
) -> None:
    """Report the ratios of our RMSE to the published, as the table `name`."""
    if rmse is None:
        report.text(f"To compare every setting with the author's results, set {VARIABLE}.")
        return
    ours = scores.pivot(index=KEYS, columns="method", values="rmse")
    ratios = (ours[rmse.columns] / rmse).dropna()
    close = np.abs(np.log(ratios)) <= np.log(FACTOR)
    share = close["MeshExact"].mean()
    claim = f"MeshExact RMSE within a factor of {FACTOR} of the published"
    report.check(
        f"{claim}, in 90% of settings" if judged else f"{claim}, with ranges as stated",
        "",
        f"{share:.1%} of {len(close)}",
        share >= 0.9 if judged else None,
    )
    table = pd.DataFrame(
        {
            "MeshExact: least ratio": ratios["MeshExact"].groupby("mesh_nodes").min(),
            "median": ratios["MeshExact"].groupby("mesh_nodes").median(),
            "greatest": ratios["MeshExact"].groupby("mesh_nodes").max(),
            "share close": close["MeshExact"].groupby("mesh_nodes").mean(),
            "other methods: share close": close.iloc[:, 1:]
            .mean(axis=1)
            .groupby("mesh_nodes")
            .mean(),
        }
    )
    caption = f"Our RMSE over the published. Close is within a factor of {FACTOR}."
    report.table(name, table.round(2).reset_index(), caption, headline=True)
