"""Regions' own effects, plain and direct standardisation: against exact sums and closed forms."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import stats

import femcount as fc

SQUARES = [shapely.box(k % 6, k // 6, k % 6 + 1, k // 6 + 1) for k in range(36)]
CHEQUERS = np.array([(-1) ** (k % 6 + k // 6) for k in range(36)])
# No surface follows a chequerboard, and these counts vary a little less than Poisson's.
CALM = 12 + 3 * CHEQUERS
FLAT = {"delta": (1e6, 1e9), "mesh": 2}


def counts(cases, exposure="people", **columns):
    columns = {"county": range(36), "cases": cases, "people": 1000.0} | columns
    table = geopandas.GeoDataFrame(columns, geometry=SQUARES)
    return fc.PanelCounts(table, region="county", count="cases", exposure=exposure, crs="planar")


def exact_posterior(density):
    """Ratios, and the chance that the first county's is lower, with all else summed out on grids.

    `density` is that of the log of a county's own factor. Its s.d. is half-Cauchy.
    """
    logs, sds = np.linspace(-1.5, 1.5, 1501), np.arange(0.005, 0.6, 0.01)
    own = density(logs - np.linspace(-0.25, 0.25, 21)[:, None, None], sds[:, None])
    high, low = (stats.poisson.pmf(count, 12 * np.exp(logs)) for count in (15, 9))
    rest = (own @ high) ** 17 * (own @ low) ** 18 / (1 + sds**2)
    mass = np.einsum("ls,lsx->x", rest, own) * high
    return np.exp(logs), (np.cumsum(mass) - mass / 2) / mass.sum()


@pytest.fixture(scope="module")
def calm():
    return fc.fit(counts(CALM), "re(county)", mesh=2)


def test_an_sd_of_zero_is_averaged_over_and_not_plugged_in(calm):
    assert calm.terms.loc["re(county)", "sd"] < 0.02
    ratios, below = exact_posterior(lambda u, sd: stats.norm.pdf(u, 0, sd))
    first = calm.by_region().iloc[0]
    limits = np.interp([0.025, 0.975], below, ratios)
    assert_allclose(first[["ratio_lower", "ratio_upper"]], limits, rtol=0.015)
    assert first["p_above"] == pytest.approx(1 - np.interp(1, ratios, below), abs=0.02)
    assert limits[1] > 1.1 * np.exp(1.96 / np.sqrt(CALM.sum()))  # the plug-in's


def test_a_saved_fit_averages_alike(calm, tmp_path):
    calm.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(fc.load(tmp_path / "fit").by_region(), calm.by_region())


def test_the_ratio_with_frailty_has_limits_at_a_tau_of_zero():
    fit = fc.fit(counts(CALM), family="negbin", **FLAT)
    ratios, below = exact_posterior(lambda u, sd: stats.loggamma.pdf(u, sd**-2, 2 * np.log(sd)))
    first = fit.by_region().iloc[0]
    assert fit.tau == 0 and first["ratio_with_frailty"] == first["ratio"]
    ours = first[["ratio_with_frailty_lower", "ratio_with_frailty_upper"]]
    assert_allclose(ours, np.interp([0.025, 0.975], below, ratios), rtol=0.015)


def test_where_counts_are_large_a_frailtys_limits_are_the_counts_own():
    cases = 10_000 + 4000 * CHEQUERS
    fit = fc.fit(counts(cases), family="negbin", **FLAT)
    upper = fit.by_region()["ratio_with_frailty_upper"]
    assert_allclose(upper, (cases + 1.96 * np.sqrt(cases)) / 10_000, rtol=1e-3)
    assert "ratio_with_frailty" in fit.summary()


def test_frailties_that_span_the_periods_leave_their_total_its_poisson_error():
    rng = np.random.default_rng(0)
    cases = rng.poisson(np.repeat(rng.gamma(2, 25, 40), 2))
    table = pd.DataFrame({"id": np.arange(80) // 2, "week": np.arange(80) % 2, "cases": cases})
    data = fc.PanelCounts(table, time="week", count="cases", subject="id")
    weeks = fc.fit(data, family="negbin", penalty="tension", **FLAT).by_region()
    width = np.log(weeks["ratio_with_frailty_upper"] / weeks["ratio_with_frailty_lower"])
    assert_allclose(width, 2 * 1.96 / np.sqrt(cases.sum()), rtol=0.03)


def test_the_summary_asks_for_regional_effects_only_when_they_are_lacking():
    rough = counts(30 + 12 * CHEQUERS)
    table = pd.DataFrame({"size": np.arange(36) + 0.5, "ward": range(36), "n": 30 + 12 * CHEQUERS})
    columns = {"regions": dict(enumerate(SQUARES)), "region": "ward", "count": "n"}
    fit = fc.fit(fc.PanelCounts(table, crs="planar", **columns), mesh=2)
    assert "Add re(ward)" in " ".join(fit.summary().split()) and not fit.check()["regions"].ok
    assert "differ by more" not in fc.fit(rough, "re(county)", mesh=2).summary()
    assert "differ by more" not in fc.fit(counts(CALM), **FLAT).summary()


@pytest.mark.parametrize(
    ("name", "each"), [("expected", 100.0), ("Expected_deaths", 2.0), ("E", 8.0), ("m", 12.01)]
)
def test_expected_counts_give_the_plain_ratio_and_no_rate_per_100000(name, each):
    fit = fc.fit(counts(CALM, name, poor=CHEQUERS, **{name: each}), "poor", **FLAT)
    table = fit.by_region()
    assert_allclose(table["smr"], CALM / each)
    assert_allclose(table["raw_ratio"], 1, rtol=1e-4)
    assert_allclose(table["rate"], 12 / each, rtol=1e-4)
    assert "times the expected cases" in fit.summary()


@pytest.fixture(scope="module")
def strata():
    """The old have 4 times the rate of the young, and the poor twice that of the others."""
    table = pd.DataFrame({"county": np.repeat(range(4), 2), "age": ["young", "old"] * 4})
    table["people"] = [1000, 500, 2000, 250, 500, 1000, 1000, 1000]
    table["poor"] = table["county"] % 2
    table["cases"] = table["people"] * np.tile([0.01, 0.04], 4) * (1 + table["poor"])
    return table


def fit_strata(table, formula="age + poor", **options):
    columns = {"region": "county", "count": "cases", "exposure": "people"}
    data = fc.PanelCounts(
        table, regions=dict(enumerate(SQUARES[:4])), crs="planar", **columns, **options
    )
    return fc.fit(data, formula, **FLAT)


def test_the_plain_ratio_allows_for_strata_and_not_for_the_regions_covariates(strata):
    table = fit_strata(strata).by_region()
    assert_allclose(table["smr"] / table["smr"].iloc[0], [1, 2, 1, 2], rtol=1e-4)
    assert (table["observed"] / table["smr"]).sum() == pytest.approx(strata["cases"].sum())


def test_direct_rates_weight_the_strata_as_the_standard_does(strata, tmp_path):
    fit, weights = fit_strata(strata), {"young": 75, "old": 25}
    table = fit.by_region(per=1000, standard={"age": weights})
    for column in ("raw_direct_rate", "direct_rate"):
        assert_allclose(table[column], [17.5, 35, 17.5, 35], rtol=1e-4)
    design = np.column_stack([np.ones(8), strata["age"] == "old", strata["poor"]])
    gradient = np.array([1, 10 / 17.5, 0])
    variance = gradient @ np.linalg.solve(design.T * strata["cases"].to_numpy() @ design, gradient)
    assert table.loc[0, "direct_upper"] == pytest.approx(17.5 * np.exp(1.96 * variance**0.5), 1e-4)
    (tmp_path / "standard.csv").write_text("Age,people\nOLD,1\nYoung,3\n")
    for standard in (tmp_path / "standard.csv", pd.Series(weights).rename_axis("age")):
        assert_allclose(fit.by_region(per=1000, standard=standard), table)


def test_one_stratums_direct_rate_has_the_exact_poisson_interval(strata):
    first = fit_strata(strata).by_region(per=500, standard={"age": {"young": 0, "old": 1}}).iloc[0]
    limits = stats.chi2.ppf([0.025, 0.975], [40, 42]) / 2
    assert_allclose(first[["raw_direct_lower", "raw_direct_upper"]], limits)


def test_a_suppressed_or_empty_stratum_leaves_no_raw_direct_rate(strata):
    gaps = strata.astype({"cases": object}).drop(index=7)
    gaps.loc[4, "cases"] = "<10"
    with pytest.warns(fc.DataWarning, match="Nobody is at risk.*'3'"):
        table = fit_strata(gaps, missing="censor").by_region(
            standard={"age": {"young": 1, "old": 1}}
        )
    assert table["raw_direct_rate"].isna().tolist() == [False, False, True, True]
    assert table["direct_rate"].isna().tolist() == [False, False, False, True]


@pytest.mark.parametrize(
    ("standard", "message"),
    [
        ({"young": 1, "old": 1}, "which column"),
        ({"age": {"young": 1}}, "no weight for 'old'"),
        ({"age": {"young": 1, "old": 1, "infant": 1}}, "infant"),
        ({"age": {"young": 1, "old": -1}}, "no usable weight"),
        ({"age": {"young": 0, "old": 0}}, "all 0"),
        ({"aeg": {"young": 1, "old": 1}}, "aeg"),
        ({"age": ["old", "young", "old"], "weight": [1, 1, 1]}, "twice"),
        ([0.5, 0.5], "two columns"),
    ],
)
def test_a_standard_that_does_not_fit_the_data_is_refused(strata, standard, message):
    with pytest.raises(fc.InputError, match=message):
        fit_strata(strata).by_region(standard=standard)
