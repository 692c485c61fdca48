"""Invariances, extreme data and refusals, through `fc.fit`."""

import numpy as np
import pandas as pd
import pytest
import shapely
from shapely import affinity

import femcount as fc
from femcount.linalg.factor import Factor
from femcount.linalg.pattern import Pattern
from femcount.model.penalised import _TOLERANCE

pytestmark = pytest.mark.filterwarnings("error")

SQUARES = {8 * i + j: shapely.box(i, j, i + 1, j + 1) for i in range(8) for j in range(8)}
CENTRES = shapely.get_coordinates(shapely.centroid(list(SQUARES.values())))


def counts(values, regions=SQUARES, **columns):
    table = pd.DataFrame({"id": list(regions), "n": values, **columns})
    return fc.PanelCounts(table, regions=regions, region="id", count="n")


def intervals(values, edges):
    table = pd.DataFrame({"a": edges[:-1], "b": edges[1:], "n": values})
    return fc.PanelCounts(table, start="a", stop="b", count="n")


@pytest.mark.parametrize("kind", ["events", "counts"])
@pytest.mark.parametrize(("unit", "shift"), [(1, 5e6), (1000, 0), (1e-3, -7.3)])
def test_shifting_or_rescaling_a_map_changes_only_the_unit(kind, unit, shift):
    rng = np.random.default_rng(0)
    window = shapely.Point(4, 4).buffer(4).difference(shapely.box(3, 3, 4, 9))
    points = rng.normal(4, 2, (500, 2))
    points = points[shapely.contains_xy(window, *points.T)]

    def fit(unit, shift):
        def moved(shape):
            return affinity.affine_transform(shape, [unit, 0, 0, unit, shift, shift])

        if kind == "events":
            return fc.fit(fc.Events(points * unit + shift, domain=moved(window)))
        values = [shapely.contains_xy(square, *points.T).sum() for square in SQUARES.values()]
        return fc.fit(counts(values, {key: moved(square) for key, square in SQUARES.items()}))

    plain, other = fit(1, 0), fit(unit, shift)
    assert other.edf == pytest.approx(plain.edf, rel=1e-4)
    rescaled = other.predict(points * unit + shift) * unit**2
    np.testing.assert_allclose(rescaled, plain.predict(points), rtol=1e-4)
    np.testing.assert_allclose(other.delta, np.multiply(plain.delta, [unit**2, 1]), rtol=1e-3)


@pytest.mark.parametrize(("unit", "shift"), [(1, 5e6), (86400, 1.7e9), (1e-4, 0)])
def test_shifting_or_rescaling_time_changes_only_the_unit(unit, shift):
    times = np.random.default_rng(1).beta(2, 4, 300) * 10
    plain = fc.fit(fc.Events(times, domain=(0, 10)))
    other = fc.fit(fc.Events(times * unit + shift, domain=(shift, 10 * unit + shift)))
    rescaled = other.predict(times * unit + shift) * unit
    np.testing.assert_allclose(rescaled, plain.predict(times), rtol=1e-5)
    assert other.delta == pytest.approx(plain.delta * unit**3, rel=1e-4)


def test_the_thin_plate_ignores_rotation_and_the_unit_cross_does_not():
    values = np.random.default_rng(2).poisson(20 * np.exp(np.sin(CENTRES.prod(axis=1) / 8)))
    mesh = fc.Mesh.rectangle((0, 0, 8, 8), 5, 5)
    turn = np.array([[1, 1], [-1, 1]]) / np.sqrt(2)
    regions = {key: shapely.transform(s, lambda xy: xy @ turn) for key, s in SQUARES.items()}
    gaps = {}
    for penalty in ("thin-plate", "unit-cross"):
        plain = fc.fit(counts(values), penalty=penalty, delta=3, mesh=mesh)
        turned = fc.Mesh(mesh.vertices @ turn, mesh.cells)
        other = fc.fit(counts(values, regions), penalty=penalty, delta=3, mesh=turned)
        gaps[penalty] = np.abs(other.fitted() / plain.fitted() - 1).max()
    assert gaps["thin-plate"] < 1e-5
    assert gaps["unit-cross"] > 1e-2


def test_poisson_data_fitted_as_negbin_give_tau_at_or_near_zero():
    rng = np.random.default_rng(3)
    edges = np.linspace(0, 6, 201)
    samples = rng.poisson(30 * np.exp(np.sin(edges[1:])), (12, 200))
    taus = [fc.fit(intervals(sample, edges), family="negbin").tau for sample in samples]
    assert min(taus) == 0
    assert max(taus) < 0.01


@pytest.mark.parametrize("method", [None, "newton", "fisher"])
@pytest.mark.parametrize("family", ["poisson", "negbin"])
def test_zeros_beside_counts_of_a_million_converge_in_time(method, family):
    values = np.repeat([0, 1e6, 0, 1e6], 5)
    fit = fc.fit(intervals(values, np.arange(21.0)), family=family, method=method)
    assert fit.converged
    assert np.isfinite(fit.predict(np.arange(20) + 0.5).to_numpy()).all()
    if family == "poisson":
        assert fit.fitted().sum() == pytest.approx(values.sum(), rel=1e-6)
        assert fit.fitted()[values == 0].sum() < 1e-3 * values.sum()


@pytest.mark.parametrize("penalty", ["tension", "thin-plate"])
@pytest.mark.parametrize("family", ["poisson", "negbin"])
def test_zeros_beside_counts_of_a_million_converge_on_a_map(penalty, family):
    regions = {key: square for key, square in SQUARES.items() if square.bounds[2] <= 4}
    values = np.where(CENTRES[:32, 1] < 4, 1e6, 0)
    fit = fc.fit(counts(values, regions), penalty=penalty, family=family)
    assert fit.converged
    assert fit.fitted()[values == 0].sum() < 1e-2 * fit.fitted().sum()


@pytest.mark.parametrize("penalty", ["tension", "thin-plate", "unit-cross"])
def test_an_island_with_no_event_gets_a_finite_sensible_rate(penalty):
    islands = [shapely.box(0, 0, 10, 10), shapely.box(13, 4, 14, 5), shapely.box(-3, 0, -2, 1)]
    points = 10 * np.random.default_rng(4).beta(1.3, 1.3, (300, 2))
    fit = fc.fit(fc.Events(points, domain=shapely.MultiPolygon(islands)), penalty=penalty)
    table = fit.predict([[13.5, 4.5], [-2.5, 0.5]])
    assert np.isfinite(table.to_numpy()).all()
    assert table["estimate"].between(0.003, 3).all()


@pytest.mark.parametrize("count", [1, 2, 5])
def test_a_handful_of_events_can_be_fitted(count):
    points = np.random.default_rng(count).uniform(0.2, 0.8, (count, 2))
    for data in (fc.Events(points, shapely.box(0, 0, 1, 1)), fc.Events(points[:, 0], (0, 1))):
        assert fc.fit(data).fitted().sum() == pytest.approx(count, rel=1e-5)


def test_a_heavy_operator_penalty_leaves_its_null_space_and_the_level_free():
    edges = np.linspace(0, 3, 61)
    middles = edges[1:] - 0.025
    values = np.random.default_rng(5).poisson(40 * np.exp(0.6 * np.cos(2 * np.pi * middles - 1)))
    seasonal = fc.OperatorPenalty(value=(2 * np.pi) ** 2, dxx=1)
    waves = np.column_stack([np.ones(60), np.cos(2 * np.pi * middles), np.sin(2 * np.pi * middles)])
    stiff = fc.fit(intervals(values, edges), penalty=seasonal, delta=1e3)
    weights, residual = np.linalg.lstsq(waves, np.log(stiff.intensity(middles)), rcond=None)[:2]
    assert residual < 1e-5
    np.testing.assert_allclose(weights, [np.log(800), 0.6 * np.cos(1), 0.6 * np.sin(1)], atol=0.07)
    assert stiff.edf == pytest.approx(3, abs=0.01)
    assert fc.fit(intervals(values, edges), penalty=seasonal).edf < 5
    assert fc.fit(intervals(values, edges)).edf > 10


@pytest.mark.parametrize("operator", [{"dx": 1}, {"dx": 1, "value": 0.3}])
def test_an_operator_on_a_map_comes_on_top_of_the_thin_plate(operator):
    values = np.random.default_rng(6).poisson(50 * np.exp(np.sin(CENTRES[:, 1])))
    fit = fc.fit(counts(values), penalty=fc.OperatorPenalty(**operator))
    assert len(fit.delta) == 2
    assert fit.fitted().sum() == pytest.approx(values.sum(), rel=1e-6)
    if "value" not in operator:
        assert fit.edf < fc.fit(counts(values), penalty="thin-plate").edf / 2


def test_the_mesh_is_refined_around_a_sharp_peak():
    rng = np.random.default_rng(7)
    times = np.r_[rng.uniform(0, 1, 2000), rng.normal(0.31, 0.002, 2000)]
    fit = fc.fit(fc.Events(times, domain=(0, 1)))
    assert fit.intensity([0.31])[0] == pytest.approx(2000 / 0.002 / np.sqrt(2 * np.pi), rel=0.12)
    assert fit.mesh.volumes.min() < fit.mesh.volumes.max() / 4


def test_many_tied_locations_get_a_warning_and_all_count():
    towns = np.random.default_rng(8).uniform(0, 1, (25, 2))
    with pytest.warns(fc.DataWarning, match="tied"):
        fit = fc.fit(fc.Events(np.repeat(towns, 20, axis=0), domain=shapely.box(0, 0, 1, 1)))
    assert fit.fitted().sum() == pytest.approx(500, rel=1e-5)
    assert len(fit.mesh) < 600


def test_a_category_with_no_cases_is_fitted_with_a_warning():
    group = np.where(np.arange(64) % 7, "b", "a")
    values = np.random.default_rng(9).poisson(20, 64) * (group == "b")
    with pytest.warns(fc.DataWarning, match="no cases"):
        fit = fc.fit(counts(values, group=group), "group")
    assert fit.converged
    assert fit.fitted()[group == "a"].sum() < 1e-4


def test_an_offset_is_an_exposure():
    rng = np.random.default_rng(10)
    people = rng.uniform(50, 500, 40)
    table = pd.DataFrame({"a": range(40), "b": range(1, 41), "people": people})
    table["n"] = rng.poisson(0.1 * people * np.exp(np.sin(table["a"] / 6)))
    columns = {"start": "a", "stop": "b", "count": "n"}
    first = fc.fit(fc.PanelCounts(table, exposure="people", **columns))
    second = fc.fit(fc.PanelCounts(table, **columns), "offset(log(people))")
    np.testing.assert_allclose(first.fitted(), second.fitted(), rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("u + twice", {}, "'twice' is collinear with 'u'"),
        ("u + constant", {}, "'constant' is collinear with the unpenalised"),
        ("east", {"penalty": "thin-plate"}, "'east' is collinear with the unpenalised"),
        (None, {"family": "negbinom"}, "negbin"),
        (None, {"penalty": "thinplate"}, "thin-plate"),
        (None, {"select": "reml-thesis"}, "one weight"),
        (None, {"delta": 1.0}, "pair"),
        (None, {"delta": (1, -1)}, "not negative"),
        (None, {"delta": (1, 1), "select": "gcv"}, "drop one"),
        (None, {"mesh": 0}, "positive number"),
        (None, {"mesh": 10**9}, "elements"),
        (None, {"mesh": fc.Mesh.interval(0, 8, 4)}, "1-D"),
        (None, {"mesh": fc.Mesh.rectangle((0, 0, 7, 8), 4, 4)}, "does not cover"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused_by_name(formula, options, message):
    u = np.random.default_rng(11).normal(size=64)
    data = counts(np.full(64, 5), u=u, twice=2 * u, constant=3.0, east=CENTRES[:, 0])
    with pytest.raises(fc.InputError, match=message):
        fc.fit(data, formula, **options)


def test_too_few_regions_for_the_unpenalised_part_are_refused():
    in_a_line = {key: SQUARES[key] for key in range(4)}
    with pytest.raises(fc.InputError, match="too few regions"):
        fc.fit(counts([3, 5, 8, 4], in_a_line), penalty="thin-plate")
    with pytest.raises(fc.InputError, match="too few regions"):
        fc.fit(intervals([7], np.array([0.0, 1.0])))
    assert fc.fit(counts([3, 5, 8, 4], in_a_line)).converged


def test_three_events_show_no_clusters_and_two_patterns_have_no_patches():
    events = fc.Events([0.2, 0.5, 0.6], domain=(0, 1))
    assert fc.fit(events, family="negbin").tau == 0
    with pytest.raises(fc.InputError, match="subject"):
        fc.fit([events, events], family="negbin")


def test_running_totals_fitted_as_counts_take_few_steps_and_the_summary_says_so(monkeypatch):
    rng = np.random.default_rng(0)
    stops = np.cumsum(rng.integers(1, 12, (80, 4)), axis=1)
    totals = np.cumsum(rng.poisson(rng.gamma(0.4, 8, (80, 1)), (80, 4)), axis=1)
    table = pd.DataFrame({"id": np.arange(80).repeat(4), "t": stops.ravel(), "n": totals.ravel()})
    data = fc.PanelCounts(table, subject="id", stop="t", count="n", cumulative=False)
    factors, factorise = [], Pattern.cholesky
    monkeypatch.setattr(Pattern, "cholesky", lambda *a: factors.append(0) or factorise(*a))
    fit = fc.fit(data)
    assert fit.converged and len(factors) < 300 and len(fit.mesh) < 4 * stops.max()
    assert "fits badly" in " ".join(fit.summary().split())


@pytest.mark.parametrize("family", ["poisson", "negbin"])
def test_counties_kept_out_of_the_pattern_give_the_answer_of_a_dense_matrix(family, monkeypatch):
    def fit():
        data = fc.datasets.nc_sids().data
        return fc.fit(data, "log(births)", family=family, mesh=200, delta=(50, 1))

    monkeypatch.setitem(_TOLERANCE, "sparse", _TOLERANCE["dense"])  # that of the search for tau
    apart = fit()
    monkeypatch.setattr("femcount.likelihood.layout.DENSE_SIZE", 10**4)
    dense = fit()
    matrices = [each._fitted.posterior.factor.matrix for each in (apart, dense)]
    assert len(matrices[0].squares.weights) > 20 and matrices[1].pattern.is_full
    assert (apart.edf, apart.reml) == pytest.approx((dense.edf, dense.reml), abs=1e-4)
    for name in ("ratio", "ratio_lower", "ratio_upper"):
        np.testing.assert_allclose(apart.by_region()[name], dense.by_region()[name], rtol=1e-4)


def test_huge_counts_that_differ_from_county_to_county_take_few_steps(monkeypatch):
    """The fit all but interpolates, so the counts themselves are the answer."""
    nc, rng = fc.datasets.nc_sids(), np.random.default_rng(0)
    counts = rng.poisson(1e4 * nc.table["births"] * rng.lognormal(0, 0.5, 100))
    data = fc.PanelCounts(
        nc.table.assign(n=counts), nc.map, region="county", count="n", exposure="births"
    )
    factors, factorise = [], Factor.__init__
    monkeypatch.setattr(Factor, "__init__", lambda *a: factors.append(0) or factorise(*a))
    fit = fc.fit(data)
    assert fit.converged and len(factors) < 100
    np.testing.assert_allclose(fit.fitted(), counts, rtol=1e-4)


def test_the_error_at_a_point_inside_a_region_does_not_grow_with_the_mesh():
    data = counts(np.random.default_rng(12).poisson(np.where(np.arange(64) == 27, 900, 100)))
    coarse, fine = (fc.fit(data, mesh=size).predict([(6.3, 6.4)]) for size in (400, 1200))
    assert fine["se"][0] == pytest.approx(coarse["se"][0], rel=0.1)


@pytest.mark.parametrize("seed", range(6))
def test_an_indicator_with_no_cases_at_zero_is_fitted_with_a_warning(seed):
    table = pd.DataFrame({"a": np.arange(60) // 2, "exposed": np.arange(60) % 2})
    table["b"] = table["a"] + 1
    table["n"] = np.random.default_rng(seed).poisson(50 * table["exposed"])
    with pytest.warns(fc.DataWarning, match="no cases"):
        fit = fc.fit(fc.PanelCounts(table, start="a", stop="b", count="n"), "exposed")
    assert fit.fitted()[::2].sum() < 0.01
    assert fit.fitted()[1::2].sum() == pytest.approx(table["n"].sum(), rel=1e-4)
