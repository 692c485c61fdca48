import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.integrate import trapezoid

import femcount as fc


def test_a_poisson_total_is_the_number_of_events_with_its_root_as_error(coal, ring):
    for fit in (coal, ring):
        count = fit.fitted()[0]
        assert count == pytest.approx(round(count))
        assert_allclose(fit.integral().iloc[0, :2], [count, np.sqrt(count)], rtol=2e-3)


def test_integrals_match_independent_rules(coal, ring):
    exact = integrate.quad(lambda t: coal.intensity(t)[0], 1873.3, 1901.7)[0]
    assert coal.integral([(1873.3, 1901.7)])["estimate"][0] == pytest.approx(exact, rel=1e-6)
    nodes, weights = np.polynomial.legendre.leggauss(30)
    points = np.stack(np.meshgrid(2 + 1.7 * nodes, 0.7 + 0.6 * nodes), axis=-1).reshape(-1, 2)
    mean = ring.intensity(points) @ np.outer(weights, weights).ravel() / 4
    table = ring.integral({"south": shapely.box(0.3, 0.1, 3.7, 1.3)}, aggregate="mean")
    assert table.loc["south", "estimate"] == pytest.approx(mean, rel=1e-5)


def test_an_integrals_error_is_the_spread_of_the_integrals_of_draws(cgd):
    times, given = np.linspace(50, 300, 101), {"treatment": "rIFN-g"}
    totals = trapezoid(cgd.draws(times, 10_000, covariates=given, seed=0), times)
    row = cgd.integral([(50, 300)], covariates=given).iloc[0]
    assert row["se"] / row["estimate"] == pytest.approx(np.log(totals).std(), rel=0.03)


def test_the_datas_own_regions_and_exposures_give_the_fitted_counts(sids):
    source = fc.datasets.nc_sids()
    counties = source.map.merge(source.table, on="county")
    fitted = pd.Series(sids.fitted(), source.table["county"])[counties["county"]]
    assert_allclose(sids.integral(counties, exposure="births")["estimate"], fitted, rtol=1e-4)
    elsewhere = counties.set_geometry(
        shapely.segmentize(counties.geometry.values, 0.02), crs=counties.crs
    )
    elsewhere = elsewhere.to_crs("EPSG:32119")
    assert_allclose(sids.integral(elsewhere, exposure="births")["estimate"], fitted, rtol=1e-3)


def test_only_the_part_of_a_region_inside_the_domain_counts(ring, coal):
    boxes = [shapely.box(-1, -1, 5, 5), shapely.box(1.6, 1.6, 2.4, 2.4), shapely.box(4, 0, 5, 1)]
    with pytest.warns(fc.DataWarning, match="3 reach outside") as caught:
        table = ring.integral(boxes)
    assert len(caught) == 1
    assert_allclose(table["estimate"], [ring.fitted()[0], np.nan, np.nan], rtol=1e-4)
    with pytest.warns(fc.DataWarning):
        assert_allclose(coal.integral([(1800, 2000), (0, 1)])["estimate"], [191, np.nan])


def test_the_cumulative_mean_starts_at_zero_and_is_the_integral_so_far(coal):
    table = coal.cumulative([1851, 1900, 1963])
    assert (table.iloc[0] == 0).all()
    assert_allclose(table.iloc[1:], coal.integral([(1851, 1900), (1851, 1963)]))
    assert (coal.cumulative(1851).iloc[0] == 0).all()


def test_a_new_count_of_a_flat_fit_has_the_negative_binomial_predictive_law(flat):
    row = flat.predict_counts([(0, 2)], covariates={"group": "b"}, exposure=1000).iloc[0]
    law = stats.nbinom(90, 0.5)  # 90 cases seen, and as much exposure again
    assert_allclose(row, [law.mean(), law.std(), *law.interval(0.95)], rtol=1e-4)
    with pytest.raises(fc.InputError, match="exposure"):
        flat.predict_counts([(0, 2)])


def test_new_counts_for_the_datas_rows_are_those_for_their_covariates(epil):
    table = fc.datasets.epil().table
    given = epil.predict_counts(table[["start", "stop"]], covariates=table)
    assert_allclose(epil.predict_counts(), given, rtol=1e-5)
    assert (given["se"] ** 2 > given["estimate"] * (1 + epil.tau * given["estimate"])).all()
