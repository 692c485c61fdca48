"""The automatic mesh of a pattern on a map."""

import numpy as np
import shapely

import femcount as fc

SQUARE = shapely.box(0, 0, 10, 10)


def clustered():
    rng = np.random.default_rng(1)
    return np.repeat(rng.uniform(1, 9, (12, 2)), 4, axis=0) + rng.normal(0, 0.25, (48, 2))


def test_a_clustered_pattern_gets_a_mesh_that_a_finer_one_barely_changes():
    events = fc.Events(clustered(), SQUARE)
    fit = fc.fit(events)
    finer = fc.fit(events, delta=fit.delta, mesh=fit.mesh.refine(np.ones(len(fit.mesh), bool)))
    assert finer.edf < 1.08 * fit.edf
