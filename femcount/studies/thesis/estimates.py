"""What many samples say of an estimator: bias, standard errors and integrated squared error."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from femcount.linalg.types import Array
from femcount.studies.samples import Samples
from femcount.studies.thesis.cases import Case


@dataclass(frozen=True, eq=False)
class Estimates:
    """One rule's fits of one case: `alpha` and `se` (B, n), and `edf` and `tau` (B,).

    B counts the fits that converged, and `failed` the others.
    """

    case: Case
    rule: str
    alpha: Array
    se: Array
    edf: Array
    tau: Array
    failed: int = 0

    @classmethod
    def of(cls, case: Case, rule: str, samples: Samples) -> "Estimates":
        fitted = ~np.isnan(samples[f"{rule}/edf"])
        alpha, se, edf, tau = (
            samples[f"{rule}/{k}"][fitted] for k in ("alpha", "se", "edf", "tau")
        )
        return cls(case, rule, alpha, se, edf, tau, int((~fitted).sum()))

    @cached_property
    def mean(self) -> Array:
        return self.alpha.mean(axis=0)

    @cached_property
    def bias(self) -> Array:
        """(n,): the mean estimate less the truth, (3.11)."""
        return self.mean - self.case.truth.alpha

    @cached_property
    def simulated_se(self) -> Array:
        """(n,): the standard deviation of the estimates."""
        return self.alpha.std(axis=0, ddof=1)

    @cached_property
    def model_se(self) -> Array:
        """(n,): the root of the mean of the fits' own variances."""
        return np.sqrt((self.se**2).mean(axis=0))

    @cached_property
    def imse(self) -> Array:
        """(B,): e'Me, the integral of the square of each fit's error e."""
        errors = self.alpha - self.case.truth.alpha
        return ((errors @ self.case.truth.mass) * errors).sum(axis=1)

    def at_nodes(self, unknowns: Array) -> float:
        """The root mean square of those unknowns (n,) that are values at the nodes."""
        return float(np.sqrt(np.mean(unknowns[self.case.truth.space.value_dofs] ** 2)))


def summary_table(results: Iterable[Estimates]) -> pd.DataFrame:
    """A row for each case and rule. Bias and standard errors are r.m.s. over the nodes."""
    return pd.DataFrame(
        {
            **_labels(result),
            "fits": len(result.edf),
            "failed": result.failed,
            "bias": result.at_nodes(result.bias),
            "simulated se": result.at_nodes(result.simulated_se),
            "model se": result.at_nodes(result.model_se),
            "IMSE": result.imse.mean(),
            "mean edf": result.edf.mean(),
            "sd edf": result.edf.std(ddof=1),
            "mean tau": result.tau.mean(),
            "sd tau": result.tau.std(ddof=1),
        }
        for result in results
    )


def node_table(results: Iterable[Estimates]) -> pd.DataFrame:
    """A row for each case, rule and node: the figures' numbers, for values and x-derivatives."""
    tables = []
    for result in results:
        truth = result.case.truth
        table = _labels(result) | dict(zip("xy", truth.space.mesh.vertices.T, strict=False))
        for prefix, slope in (("", False), ("slope ", True)):
            for name, unknowns in (
                ("truth", truth.alpha),
                ("bias", result.bias),
                ("simulated se", result.simulated_se),
                ("model se", result.model_se),
            ):
                table[prefix + name] = truth.nodal(unknowns, slope)
        tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True)


def fit_table(case: Case, rule: str, samples: Samples) -> pd.DataFrame:
    """A row for each sample, those whose fit failed included."""
    result = Estimates.of(case, rule, samples)
    columns = {name: samples[f"{rule}/{name}"] for name in ("delta", "edf", "tau")}
    table = pd.DataFrame({**_labels(result), "sample": np.arange(samples.count), **columns})
    failed = table["edf"].isna()
    table.loc[~failed, "IMSE"] = result.imse
    return table.assign(failed=failed)


def _labels(result: Estimates) -> dict[str, object]:
    case = result.case
    regions = {"L": case.regions**case.dimension} if case.regions else {}
    return {"true tau": case.tau, "M": case.subjects, **regions, "rule": result.rule}
