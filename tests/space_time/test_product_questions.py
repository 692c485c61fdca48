"""What a fit in space and time answers."""

import json
import re

import matplotlib
import numpy as np
import pandas as pd
import pytest
import shapely

import femcount as fc
from femcount.cli import main


def test_the_summary_says_that_the_pattern_moved_and_the_trends_say_where(moved):
    assert list(moved.terms.index) == ["surface", "time", "interaction"]
    assert "The pattern moved" in moved.summary()
    trend = moved.trend()
    assert trend["estimate"].to_numpy() == pytest.approx(np.repeat([0.3, 0.1, -0.1], 3), abs=0.07)
    assert trend["p_rising"]["r0"] > 0.99 > 0.05 > trend["p_rising"]["r8"]


def test_an_integral_is_the_sum_of_the_intensity_over_a_grid(moved):
    nodes, weights = np.polynomial.legendre.leggauss(12)
    x, y, t = (each.ravel() for each in np.meshgrid(*3 * [(nodes + 1) / 2]))
    rates = moved.intensity(np.c_[0.5 + 2 * x, y], time=2001.2 + 1.5 * t)
    mean = rates @ np.einsum("i,j,k", weights, weights, weights).ravel() / 8
    asked = {"regions": [shapely.box(0.5, 0, 2.5, 1)], "time": (2001.2, 2002.7)}
    for options, size in (({}, 3), ({"aggregate": "mean"}, 1), ({"exposure": 10}, 15)):
        assert moved.integral(**asked, **options)["estimate"].item() == pytest.approx(
            size * mean, 1e-4
        )


def test_the_tables_by_period_and_by_region_agree(moved, make):
    cells, table = moved.by_period(), make.counts(moving=0.2)
    assert cells.index.names == ["region", "year"]
    assert cells["observed"].tolist() == table["cases"].tolist()
    assert cells["fitted"].to_numpy() == pytest.approx(moved.fitted())
    pd.testing.assert_frame_equal(moved.by_region(time=2002), cells.xs(2002, level="year"))
    own = moved.integral([make.map["r4"]], time=2002, aggregate="mean")["estimate"].item()
    assert cells.loc[("r4", 2002), "rate"] == pytest.approx(1e5 * own, rel=1e-3)
    by_year = moved.residuals_by("period")
    assert by_year["observed"].tolist() == table.groupby("year")["cases"].sum().tolist()
    with pytest.raises(fc.InputError, match="cuts through"):
        moved.by_region(time=(2001, 2003))


def test_points_need_a_time_within_the_period(moved):
    with pytest.raises(fc.InputError, match="say when"):
        moved.predict([1, 1])
    with pytest.warns(fc.DataWarning, match="forecast"):
        found = moved.intensity([1, 1], time=[2002, 2030])
    table = pd.DataFrame({"x": [1], "y": [1], "year": [2002]})
    assert np.isnan(found[1]) and moved.intensity(table) == pytest.approx(found[0])
    parts = (
        moved.effect("surface", table),
        moved.effect("time", [2002]),
        moved.effect("interaction", table),
    )
    assert sum(part["estimate"].item() for part in parts) == pytest.approx(np.log(found[0]))


def test_events_are_reproduced_and_followed_across_the_map(located, make):
    assert located.integral()["estimate"].item() == pytest.approx(150, rel=2e-3)
    halves = {"west": shapely.box(0, 0, 1.5, 3), "east": shapely.box(1.5, 0, 3, 3)}
    cells, table = located.by_period(halves, periods=2), make.events()
    assert (
        cells["observed"].tolist() == table.groupby([table.x > 1.5, table.day > 5]).size().tolist()
    )
    assert located.trend(halves)["p_rising"].round(2).tolist() == [0, 1]
    assert located.simulate_events(seed=0).corr().loc["x", "day"] > 0.4


def test_dates_strata_random_effects_frailty_and_two_maps(make):
    table = pd.concat([make.counts(years=3).assign(sex=s) for s in "fm"], ignore_index=True)
    table = table.assign(
        month=table.pop("year").map({2001: "2021-01", 2002: "2021-02", 2003: "2021-03"})
    )
    days = table["month"].map({"2021-01": 31, "2021-02": 28, "2021-03": 31})
    table["cases"] = np.random.default_rng(0).poisson(days * np.where(table["sex"] == "m", 20, 10))
    later = pd.DataFrame(
        {
            "area": "all",
            "month": ["2021-04", "2021-05"],
            "cases": [300, 310],
            "people": 1e4,
            "sex": "f",
        }
    )
    columns = {"region": "area", "time": "month", "count": "cases", "exposure": "people"}
    data = [
        make.panel(table, time="month"),
        fc.PanelCounts(later, {"all": shapely.box(0, 0, 3, 3)}, **columns),
    ]
    fit = fc.fit(data, "sex + re(area)", family="negbin", mesh=8)
    assert np.exp(fit.coef.loc["sex[T.m]", "estimate"]) == pytest.approx(2, rel=0.05)
    assert fit.intensity([1, 1], time="2021-02-10") == pytest.approx(1e-3, rel=0.05)
    assert fit.forecast(1, data=1)["estimate"].item() == pytest.approx(300, rel=0.15)


def test_a_saved_fit_with_rasters_by_date_answers_as_it_did(make, tmp_path):
    generator, table = np.random.default_rng(0), make.counts()
    values = generator.normal(size=(4, 3, 3))
    rasters = {2001 + k: fc.Raster(each, (0, 0, 3, 3)) for k, each in enumerate(values)}
    table["cases"] = generator.poisson(
        300 * np.exp(0.3 * values[:, ::-1].transpose(2, 1, 0).ravel())
    )
    fit = fc.fit(make.panel(table), fields={"z": rasters}, mesh=8)
    assert fit.coef.loc["z", "estimate"] == pytest.approx(0.3, abs=0.03)
    fit.save(tmp_path / "fit")
    again = fc.load(tmp_path / "fit")
    assert again.summary() == fit.summary()
    pd.testing.assert_frame_equal(again.forecast(2), fit.forecast(2))


def test_cross_validation_holds_out_whole_periods(moved, make):
    totals = make.counts(moving=0.2).groupby("year")["cases"].sum()
    held = moved.cross_validate(2, by="period")["observed"]
    assert (
        held[0] in np.add.outer(totals.to_numpy(), totals.to_numpy()) and held.sum() == totals.sum()
    )


def test_relative_risk_follows_the_cases(make):
    controls = make.pattern(make.events(seed=1, drift=0))
    risk = fc.relative_risk(make.pattern(make.events()), controls, mesh=8)
    early, late = risk.intensity([0.5, 1.5], time=[1, 9])
    assert early > 1 > late and risk.fitted().sum() == pytest.approx(150, rel=1e-3)


def test_maps_share_one_scale_and_files_have_every_time(moved, tmp_path):
    matplotlib.use("agg")
    images = moved.plot(time=[2001, 2004]).images
    assert len(images) == 2 and images[0].norm is images[1].norm
    matplotlib.pyplot.close("all")
    moved.explore(tmp_path / "map.html")
    data = re.search(r'id="data">(.*?)</script>', (tmp_path / "map.html").read_text("utf-8"))[1]
    assert json.loads(data)["periods"] == ["2001", "2002", "2003", "2004"]
    rasterio = pytest.importorskip("rasterio")
    moved.export_surface(tmp_path / "rate.tif", resolution=1)
    with rasterio.open(tmp_path / "rate.tif") as file:
        assert file.descriptions == ("2001", "2002", "2003", "2004")
        assert file.read(2)[0, 0] == pytest.approx(moved.intensity([0.5, 2.5], time=2002).item())


def test_the_command_predicts_at_times_and_forecasts(moved, tmp_path):
    moved.save(saved := tmp_path / "fit.femcount")
    (tmp_path / "at.csv").write_text("x,y\n1,1\n")
    for flags, wanted in (
        (["--at", str(tmp_path / "at.csv"), "--time", "2002"], moved.predict([1, 1], time=2002)),
        (["--ahead", "2"], moved.forecast(2)),
    ):
        assert main(["predict", str(saved), *flags, "--out", str(tmp_path / "out.csv")]) == 0
        assert np.allclose(pd.read_csv(tmp_path / "out.csv")["estimate"], wanted["estimate"])
