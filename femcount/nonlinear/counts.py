"""A point process as a table of Poisson counts."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from femcount.data.events import Events
from femcount.data.observations import Observations
from femcount.errors import InputError
from femcount.geometry.mesh import Mesh
from femcount.nonlinear.integration import Integration

# The events' share of all exposure, which is about the relative bias of the fitted rate. Much
# less, and a GLM that starts from the counts needs more iterations than most allow by default.
_EVENT_SHARE = 1e-7
_MAX_ROWS = 50_000_000


def poisson_counts(
    data: Events,
    *,
    integration: Any = "gauss",
    spread: int | None = None,
    mesh: Mesh | int | None = None,
) -> pd.DataFrame:
    """A table whose Poisson regression, with the offset log(exposure), fits the point process.

    The integration points come first, with their weights as `exposure` and a `count` of 0. The
    events follow, with a count of 1 and a tiny exposure. Locations are in the user's coordinates,
    in the columns `time` or `x` and `y`, and exposures are in the data's units: km² for longitude
    and latitude, days for dates. With subjects, each has their own rows, with the column
    `subject` and their covariates.

    Args:
        data: The events.
        integration: `"gauss"`; `"dual"`, `"dual-extra"`, `"dual-mapped"`, `"barycentric"`,
            `"barycentric-many"` or `"voronoi"`; or a pair (points, weights).
        mesh: A number of elements or a `Mesh`.
        spread: The points in a cell, for the barycentric methods.
    """
    plan = Integration.checked(data, integration, mesh, spread)
    events, rule = plan.data, plan.rule
    assert events.points is not None and events.point_row is not None
    size = len(rule.weights)
    shape = rule.membership.shape[1], size
    by_piece = sparse.csr_array((rule.weights, (rule.piece, np.arange(size))), shape=shape)
    rows = np.flatnonzero(events.exposure > 0)
    needed = (rule.membership @ np.diff(by_piece.indptr))[events.region[rows]].sum()
    if needed > _MAX_ROWS:
        raise InputError(f"The table would have {needed:,.0f} rows. Give a smaller mesh=.")
    cells = (rule.membership[events.region[rows]] @ by_piece).sorted_indices().tocoo()
    row = rows[cells.row]
    weights, marks = cells.data * events.exposure[row], plan.event_exposures()
    places = events.frame.from_plane(np.vstack([rule.points[cells.col], events.points]))
    columns = dict(zip(plan.domain.axes, places.reshape(len(places), -1).T, strict=True))
    columns["exposure"] = np.r_[weights, marks * (_EVENT_SHARE * weights.sum() / marks.sum())]
    columns["count"] = np.repeat([0, 1], [len(weights), len(marks)])
    table = pd.DataFrame(columns)
    return _with_subjects(table, events, np.r_[row, events.point_row])


def _with_subjects(table: pd.DataFrame, events: Observations, row: np.ndarray) -> pd.DataFrame:
    """Add the subject and the covariates of each `row`; a name that is taken gets a prefix."""
    if not events.has_subjects:
        return table
    table.insert(0, "subject", events.subject_ids[events.subject[row]])
    covariates = (
        events.table.iloc[row].reset_index(drop=True).drop(columns="subject", errors="ignore")
    )
    return table.join(covariates.rename(columns={name: f"subject_{name}" for name in table}))
