"""`fit`: the penalised-likelihood model."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from femcount.elements.penalties import OperatorPenalty
from femcount.geometry.mesh import Mesh
from femcount.keywords import strict_keywords
from femcount.linalg.threads import single_threaded
from femcount.model.clustered import has_patches, solve_clustered
from femcount.model.model import Data, Model, joint_domain, observations_of
from femcount.model.options import Options
from femcount.model.penalised import PenalisedRecipe
from femcount.model.solver import solve
from femcount.results.fit import Fit


@strict_keywords
def fit(
    data: Data | Sequence[Data],
    covariates: str | None = None,
    *,
    fields: Mapping[str, Any] | None = None,
    family: str = "poisson",
    penalty: str | OperatorPenalty | None = None,
    select: str | None = None,
    delta: float | Sequence[float] | None = None,
    method: Literal["newton", "fisher"] | None = None,
    mesh: Mesh | int | None = None,
) -> Fit:
    """Estimate a smooth intensity, and the effects of covariates, from events or counts.

    Subject i has the intensity `frailty_i * exp(x_i'beta + z(s)'gamma + alpha(s))`, where alpha is
    a C1 finite-element function. The fit maximises the log-likelihood less `delta` times the
    roughness of alpha.

    Args:
        data: `Events`, `PanelCounts`, or a list of them that share the surface. Each data set
            after the first gets a level of its own, the coefficient `data[k]`.
        covariates: A formula such as `"sex + log(age)"`, in the table's columns and the fields.
            The surface carries the intercept. It may have the penalised terms `s(x)`,
            `s(x, by=group)`, `season()`, `varying(x)` and `re(group)`.
        fields: Covariates that vary over the domain, by name: rasters, paths of rasters, or
            functions of an array of points. Those that the formula omits enter linearly.
        family: `"poisson"`, or `"negbin"` for a gamma frailty with variance `tau`. In a single
            pattern of events, small patches each get one, so that the surface is the trend and
            does not follow clusters.
        penalty: `"thin-plate"` (the default in time), `"tension"` (the default on a map, with
            two weights), `"adaptive"` (the default, with a weight that varies smoothly over the
            domain), `"unit-cross"`, or an `OperatorPenalty`.
        select: How the weights are chosen: `"reml"` (the default), `"gcv"` or `"reml-thesis"`.
        delta: Fixed weights instead, in the data's units. Two are (curvature, gradient).
        method: `"newton"` or `"fisher"`; both reach the same optimum. The default is scoring
            that reuses each factorisation for several steps.
        mesh: A number of elements or a `Mesh`. By default it is refined to suit the data.

    Raises:
        InputError: For data or options that can't be fitted.
    """
    parts = observations_of(data)
    options = Options.checked(
        joint_domain(parts),
        family=family,
        penalty=penalty,
        select=select,
        delta=delta,
        method=method,
        mesh=mesh,
    )
    with single_threaded():
        model = Model.build(parts, covariates, fields)
        if has_patches(model, options):
            return Fit._of(solve_clustered(model, options), options)
        return Fit._of(solve(PenalisedRecipe.of(model, options)), options)
