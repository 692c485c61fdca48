"""Each kind of term finds its truth, and reports it as documented."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import femcount as fc
from femcount.cli import main

EPIL = "treatment + log(baseline) + log(age) + re(id)"


def covers(effect, truth):
    return ((effect["lower"] < truth) & (truth < effect["upper"])).mean()


def test_a_curve_is_centred_over_the_data_and_covers_its_truth(trial):
    ages = trial["table"]["age"].to_numpy()
    effect, truth = trial["fit"].effect("s(age)", ages), trial["bend"](ages)
    assert effect["estimate"].mean() == pytest.approx(0, abs=1e-8)
    assert covers(effect, truth - truth.mean()) > 0.85
    assert effect["se"].max() < 0.12


def test_a_curve_goes_on_straight_beyond_the_data(trial):
    far = trial["fit"].effect("s(age)", [80, 90, 100])
    assert np.diff(far["estimate"], 2) == pytest.approx(0, abs=1e-9)
    assert far["se"].is_monotonic_increasing


def test_a_varying_coefficient_includes_its_mean_which_is_in_coef(trial):
    times = (np.arange(3000) + 0.5) / 500
    effect, coef = trial["fit"].effect("varying(arm)", times), trial["fit"].coef
    assert effect["estimate"].mean() == pytest.approx(coef.loc["arm[T.drug]", "estimate"], abs=1e-6)
    assert covers(effect, trial["fading"](times)) > 0.85


def test_random_effects_have_a_row_for_each_level_and_a_prior_for_new_ones(trial):
    fit, truth = trial["fit"], trial["table"].groupby("clinic")["clinic effect"].first()
    effect, sd = fit.effect("re(clinic)"), fit.terms.loc["re(clinic)", "sd"]
    assert effect.index.tolist() == list(range(15))
    assert np.corrcoef(effect["estimate"], truth)[0, 1] > 0.97
    assert sd == pytest.approx(truth.std(), rel=0.15)
    asked = fit.effect("re(clinic)", [3, "elsewhere"])
    assert_allclose(asked.iloc[:, :2], [effect.loc[3].iloc[:2], [0, sd]])


def test_the_terms_share_out_the_degrees_of_freedom(trial):
    terms = trial["fit"].terms
    assert terms.index.tolist() == ["surface", "s(age)", "varying(arm)", "re(clinic)"]
    assert list(terms) == ["edf", "sd", "p"] and (terms["p"] < 1e-4).all()
    assert terms["edf"].sum() == pytest.approx(trial["fit"].edf)
    assert all(label in trial["fit"].summary() for label in terms.index)


def test_a_term_smoothed_to_a_line_has_the_lines_estimate_and_test():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"x": rng.uniform(0, 1, 200), "start": np.arange(200) % 4})
    table["stop"], table["n"] = table["start"] + 1, np.round(20 * np.exp(0.1 * table["x"]))
    data = fc.PanelCounts(table, start="start", stop="stop", count="n")
    curve, line = fc.fit(data, "s(x)", mesh=2), fc.fit(data, "x", mesh=2)
    slope = np.diff(curve.effect("s(x)", [0.2, 0.7])["estimate"])[0] / 0.5
    assert slope == pytest.approx(line.coef.loc["x", "estimate"], rel=1e-3)
    assert curve.terms.loc["s(x)", "p"] == pytest.approx(line.coef.loc["x", "p"], rel=0.02)
    assert line.terms.loc["x", "p"] == pytest.approx(line.coef.loc["x", "p"])


@pytest.mark.parametrize("fit", [fc.fit, fc.lgcp.fit])
def test_epil_with_an_effect_for_each_patient_agrees_with_r(fit):
    """lme4's glmer gives the coefficients and an s.d. of 0.516; mgcv's REML gives 0.541."""
    fit = fit(fc.datasets.epil().data, EPIL, mesh=8)
    assert (abs(fit.coef["estimate"] - [-0.3151, 1.0272, 0.3320]) < 0.15 * fit.coef["se"]).all()
    assert fit.terms.loc["re(id)", "sd"] == pytest.approx(0.541, abs=0.003)


def test_each_group_gets_its_own_curve():
    rng = np.random.default_rng(2)
    table = pd.DataFrame({"x": rng.uniform(0, 3, 400), "g": np.tile(["a", "b"], 200)})
    table["start"] = np.arange(400) // 100
    eta = np.where(table["g"] == "a", np.sin(2 * table["x"]), 0.3)
    table["stop"], table["n"] = table["start"] + 1, rng.poisson(20 * np.exp(eta))
    data = fc.PanelCounts(table, start="start", stop="stop", count="n")
    fit = fc.fit(data, "g + s(x,by=g)", mesh=2)
    effect = fit.effect("s(x, by=g)", table["x"])
    assert "s(x,by=g)" in fit.terms.index and "same mean" not in fit.summary()
    wave = np.sin(2 * table["x"].to_numpy())
    assert np.abs(effect.loc["a", "estimate"] - wave + wave.mean()).max() < 0.15
    assert np.abs(effect.loc["b", "estimate"]).max() < 0.08
    assert "add g to the formula" in " ".join(fc.fit(data, "s(x, by=g)", mesh=2).summary().split())


def test_a_season_of_dates_is_a_year_and_closes_smoothly():
    weeks = pd.date_range("2001-01-01", periods=312, freq="7D")
    phase = 2 * np.pi * ((weeks - pd.Timestamp("1970-01-01")).days.to_numpy() + 3.5) / 365.25
    counts = np.random.default_rng(3).poisson(30 * np.exp(0.7 * np.cos(phase)))
    data = fc.PanelCounts(pd.DataFrame({"week": weeks, "n": counts}), time="week", count="n")
    fit = fc.fit(data, "season()")
    effect, se = fit.effect("season()")[["estimate", "se"]].to_numpy().T
    error = effect - 0.7 * np.cos(np.linspace(0, 2 * np.pi, len(effect)))
    assert (np.abs(error) < 3 * se).all() and se.max() < 0.04
    assert effect[:-1].mean() == pytest.approx(0, abs=1e-6)
    assert effect[0] == pytest.approx(effect[-1], abs=1e-9)
    assert effect[1] - effect[0] == pytest.approx(effect[-1] - effect[-2], abs=2e-3)
    assert fit.terms.loc["surface", "edf"] < 4


@pytest.mark.parametrize("fit", [fc.fit, fc.lgcp.fit])
def test_a_curve_of_a_field_and_a_season_are_fitted_to_events(fit):
    def field(t):
        return np.sin(t / 1.3)

    def rate(t):
        return 40 * np.exp(field(t) ** 2 + 0.5 * np.sin(2 * np.pi * t))

    data = fc.Events(fc.simulate_events(rate, (0, 30), seed=0), (0, 30))
    fit = fit(data, "s(z) + season(1)", fields={"z": field}, mesh=6)
    z, t = np.linspace(-1, 1, 21), np.linspace(0, 1, 21)
    assert np.abs(fit.effect("s(z)", z)["estimate"] - z**2 + 0.5).max() < 0.2
    assert covers(fit.effect("season(1)", t), 0.5 * np.sin(2 * np.pi * t)) > 0.8
    assert fit.integral()["estimate"].iloc[0] == pytest.approx(len(data), rel=1e-3)


def test_a_coefficient_varies_over_a_map(squares):
    rng = np.random.default_rng(4)
    table = pd.DataFrame({"id": np.repeat(range(64), 4), "x": rng.normal(size=256)})
    table["n"] = rng.poisson(50 * np.exp(table["x"] * 0.1 * (table["id"] // 8 - 3.5)))
    fit = fc.fit(squares(table), "varying(x)", mesh=20)
    effect = fit.effect("varying(x)", [(1, 4), (4, 4), (7, 2)])
    assert_allclose(effect["estimate"], [-0.3, 0, 0.3], atol=0.05)
    assert fit.terms.loc["varying(x)", "p"] < 1e-6
    lower, estimate, upper = (
        i.get_array() for i in fit.plot("effect", Figure().add_subplot()).images
    )
    assert (lower < estimate).all() and (estimate < upper).all()
    assert_allclose(np.log(estimate[:, 15]), -0.3, atol=0.06)  # at x = 1 of 8, among 120 cells


def test_a_curve_with_many_bends_gets_a_finer_mesh():
    x = np.linspace(0, 1, 600)
    table = pd.DataFrame({"x": x, "start": np.arange(600) % 3, "stop": np.arange(600) % 3 + 1})
    table["n"] = np.random.default_rng(5).poisson(200 * np.exp(np.sin(60 * x)))
    fit = fc.fit(fc.PanelCounts(table, start="start", stop="stop", count="n"), "s(x)", mesh=2)
    effect, truth = fit.effect("s(x)", x)["estimate"], np.sin(60 * x)
    assert np.sqrt(np.mean((effect - truth + truth.mean()) ** 2)) < 0.035
    assert effect.mean() == pytest.approx(0, abs=1e-8)


def test_the_command_writes_the_terms_and_their_effects(trial, tmp_path, capsys):
    trial["table"].to_csv(tmp_path / "visits.csv", index=False)
    flags = f"--start start --stop stop --count n --mesh 6 --out {tmp_path}".split()
    formula = "s(age) + varying(arm) + re(clinic)"
    main(["fit-counts", str(tmp_path / "visits.csv"), "--covariates", formula, *flags])
    terms, effects = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("terms", "effects"))
    assert_allclose(terms["edf"], trial["fit"].terms["edf"], rtol=1e-4)
    levels = effects.query("term == 're(clinic)'").set_index("clinic")["estimate"]
    assert_allclose(levels, trial["fit"].effect("re(clinic)")["estimate"], atol=1e-5)
    assert "re(clinic)" in capsys.readouterr().out
