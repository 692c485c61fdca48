"""Fields, populations and lists of data sets, as a user meets them."""

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import femcount as fc

SQUARE = shapely.box(0, 0, 1, 1)
FLAT = {"penalty": "tension", "delta": (1e2, 1e8)}


def squares(count):
    ticks = np.arange(count) / count
    return dict(
        enumerate(shapely.box(x, y, x + 1 / count, y + 1 / count) for x in ticks for y in ticks)
    )


def test_a_raster_far_finer_than_the_mesh_gives_the_exact_coefficient():
    cells = 1.0 * (np.random.default_rng(0).random((50, 50)) < 0.3)
    events = fc.simulate_events(fc.Raster(1000 * 3**cells, (0, 0, 1, 1)), SQUARE, seed=0)
    on = cells[49 - (events["y"] * 50).astype(int), (events["x"] * 50).astype(int)].sum()
    off, share = len(events) - on, cells.mean()
    fit = fc.fit(fc.Events(events, SQUARE), fields={"z": (cells, (0, 0, 1, 1))}, mesh=8, **FLAT)
    exact = np.log(on / share * (1 - share) / off), np.sqrt(1 / on + 1 / off)
    assert_allclose(fit.coef.iloc[0, :2], exact, rtol=1e-4)
    assert fit.integral()["estimate"].iloc[0] == pytest.approx(len(events))


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_function_far_finer_than_the_mesh_does_not_bias_its_coefficient(dimension):
    from scipy import optimize, special

    domain, waves = ((0, 1), 400) if dimension == 1 else (SQUARE, 30)

    def ripple(points):
        return np.cos(2 * np.pi * waves * points.reshape(len(points), -1)[:, 0])

    events = fc.simulate_events(lambda s: 5000 * np.exp(ripple(s)), domain, seed=0)
    fit = fc.fit(fc.Events(events, domain), fields={"z": ripple}, mesh=4, **FLAT)
    seen = ripple(events.to_numpy()).mean()
    exact = optimize.brentq(lambda b: special.i1(b) / special.i0(b) - seen, 0, 3)
    estimate, se = fit.coef.iloc[0, :2]
    assert abs(estimate - exact) < 0.25 * se and abs(estimate - 1) < 3 * se


def test_cells_without_data_are_left_out_and_never_taken_for_numbers():
    values = np.array([0.0, 1.0, -9999, 0.0])
    events = np.r_[np.linspace(0.1, 0.9, 10), np.linspace(1.1, 1.9, 40), np.linspace(3.1, 3.9, 10)]
    field = fc.Raster(values, (0, 4), nodata=-9999)
    with pytest.warns(fc.DataWarning, match="25%"):
        fit = fc.fit(fc.Events(events, (0, 4)), fields={"z": field}, mesh=4, **FLAT)
    with pytest.warns(fc.DataWarning, match="1 point where a field has no data"):
        assert_allclose(fit.intensity([0.5, 1.5, 2.5]), [10, 40, np.nan], rtol=1e-4)
    with pytest.warns(fc.DataWarning, match="no data"):
        assert_allclose(fit.integral([(1, 3), (2.2, 2.8)])["estimate"], [40, np.nan], rtol=1e-4)
    assert_allclose(fit.grid_residuals(4)["expected"], [10, 40, 0, 10], rtol=1e-4, atol=1e-9)
    assert not fit.simulate_events(seed=0).iloc[:, 0].between(2, 3).any()


def test_a_population_puts_each_regions_rate_where_its_people_live():
    west = fc.Raster(np.tile([1.0, 0, 0, 0], (1, 4)), (0, 0, 1, 1))  # the first quarter of each
    regions = squares(4)
    left = shapely.bounds(list(regions.values()))[:, 0]
    rate = np.exp(2 * left) * np.expm1(2 / 16) / (2 / 16) / 100
    table = pd.DataFrame({"id": list(regions), "people": 1e8, "cases": np.round(1e8 * rate)})
    options = {"region": "id", "count": "cases", "exposure": "people"}
    fit = fc.fit(
        fc.PanelCounts(table, regions, population=west, **options), penalty="thin-plate", mesh=16
    )
    assert fit.intensity((0.5, 0.5))[0] == pytest.approx(np.e / 100, rel=1e-4)
    assert_allclose(fit.integral(regions, exposure=1e8)["estimate"], table["cases"], rtol=1e-4)
    assert_allclose(fit.by_region(per=1)["rate"], rate, rtol=1e-4)


def test_events_and_counts_share_a_shape_and_keep_their_own_levels(tmp_path):
    def shape(points):
        return np.exp(2 * points[:, 0])

    events = fc.simulate_events(lambda s: 200 * shape(s), SQUARE, seed=0)
    counts = fc.simulate_counts(lambda s: 1000 * shape(s), squares(3), seed=1)
    parts = [
        fc.Events(events, SQUARE),
        fc.PanelCounts(counts, squares(3), region="region", count="count"),
    ]
    fc.fit(parts, mesh=16).save(tmp_path / "fit.femcount")
    fit, total = fc.load(tmp_path / "fit.femcount"), counts["count"].sum()
    assert fit.coef.loc["data[1]", "estimate"] == pytest.approx(np.log(total / len(events)))
    both = fit.integral(covariates={"data": [0, 1]})
    assert_allclose(both["estimate"], [len(events), total], rtol=1e-4)
    assert_allclose(fit.by_region(data=1)["fitted"], fit.fitted()[1:])
    assert (
        len(fit.residuals()) == len(fit.predict_counts()) == len(fit.simulate_counts(seed=0)) == 10
    )
    assert fit.cross_validate(2)["observed"].sum() == len(events) + total
    assert fit.check().ok


def test_a_rate_per_person_joins_an_intensity_per_area_only_through_an_offset():
    density = fc.Raster(np.array([[1000.0, 3000.0], [5000.0, 7000.0]]), (0, 0, 1, 1))
    events = fc.Events(fc.simulate_events(density, SQUARE, seed=0), SQUARE)
    table = pd.DataFrame(
        {"id": range(4), "people": [1250, 250, 1750, 750], "cases": [125, 25, 175, 75]}
    )
    counts = fc.PanelCounts(table, squares(2), region="id", count="cases", exposure="people")
    with pytest.raises(fc.InputError, match="offset"):
        fc.fit([counts, events])
    fit = fc.fit(
        [counts, events],
        "offset(log(people_here))",
        fields={"people_here": density},
        mesh=8,
        **FLAT,
    )
    assert_allclose(fit.fitted(), [*table["cases"], len(events)], rtol=1e-4)
    assert_allclose(fit.integral(squares(2), aggregate="mean")["estimate"], 0.1, rtol=1e-4)
    assert_allclose(fit.integral(squares(2))["estimate"], table["cases"], rtol=1e-4)
    assert_allclose(fit.by_region()["ratio"], 1, rtol=1e-4)
    assert_allclose(fit.by_region(squares(2), data=1)["ratio"], 1, rtol=1e-4)
    assert "per unit of area" in fit.plot().child_axes[0].get_ylabel()


def test_events_with_a_population_give_a_rate_per_person():
    people = fc.Raster(np.array([100.0, 900.0]), (0, 2))
    events = np.r_[np.linspace(0.1, 0.9, 10), np.linspace(1.1, 1.9, 90)]
    fit = fc.fit(fc.Events(events, (0, 2), population=people), mesh=4, **FLAT)
    assert_allclose(fit.intensity([0.5, 1.5]), 0.1, rtol=1e-4)
    assert_allclose(fit.integral([(0, 1), (1, 2)])["estimate"], [10, 90], rtol=1e-4)
    assert_allclose(fit.by_region([(0, 1), (1, 2)], per=1)["rate"], 0.1, rtol=1e-4)
    assert 0.8 < (fit.simulate_events(seed=0).iloc[:, 0] > 1).mean() < 0.98


def test_an_operator_that_charges_for_the_level_leaves_answers_on_the_right_scale():
    yearly = fc.OperatorPenalty(dxx=1, value=0.01)
    fit = fc.fit(fc.datasets.cgd().data, "treatment", family="negbin", penalty=yearly, mesh=10)
    patients = fc.datasets.cgd().subjects
    totals = fit.integral(patients[["entry", "exit"]], covariates=patients)["estimate"]
    assert_allclose(totals, fit.fitted(), rtol=1e-4)
    assert fit.grid_residuals()["expected"].sum() == pytest.approx(fit.fitted().sum(), rel=1e-4)
    assert fit.tau_interval()[0] < fit.tau < fit.tau_interval()[1]
