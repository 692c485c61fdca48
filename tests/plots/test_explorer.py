import json
import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import femcount as fc
from femcount.plots.explorer import atlas, writing
from femcount.results.view import View

MARKUP = "</script><img src=x onerror=\"document.title='ran'\"><!--"
NAMES = {"r0": "Île", "r1": "Upper Town", "r2": "Town", "r3": MARKUP}


def data_of(path):
    return json.loads(re.search(r'id="data">(.*?)</script>', path.read_text("utf-8"))[1])


class Page:
    """A file in the browser, used with the mouse and the keyboard."""

    def __init__(self, browser, path):
        self.browser = browser
        browser.get(path.as_uri())

    def all(self, selector):
        return self.browser.find_elements("css selector", selector)

    def __getitem__(self, selector):
        return self.all(selector)[0]

    def mouse(self, element, x=0, y=0):
        from selenium.webdriver import ActionChains

        return ActionChains(self.browser, 0).move_to_element_with_offset(element, x, y)

    def hover(self, element, x=0, y=0):
        self.mouse(element, x, y).perform()
        return self.tip()

    def tip(self):
        rows = zip(self.all("#tip th"), self.all("#tip td"), strict=True)
        return {"title": self["#tip strong"].text} | {th.text: td.text for th, td in rows}

    def scroll(self, element, pixels):
        from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

        origin = ScrollOrigin.from_element(element)
        self.mouse(element).scroll_from_origin(origin, 0, pixels).pause(0.2).perform()

    def fills(self):
        return [place.get_attribute("fill") for place in self.all("#places > *")]


@pytest.fixture
def opened(browser, tmp_path):
    """Opens the page that a function writes. No script may fail, and nothing may be refused."""

    def open_page(write, *arguments, **options):
        write(tmp_path / "map.html", *arguments, **options)
        return Page(browser, tmp_path / "map.html")

    yield open_page
    assert browser.get_log("browser") == []


def test_hovering_gives_a_regions_name_counts_and_interval(squares, opened):
    page = opened(squares.explore, MARKUP, names=NAMES)
    places, row = page.all("#places path"), squares.by_region(per=1000).loc["r1"]
    tip = page.hover(places[1])
    assert (tip["title"], tip["observed"], tip["raw rate"]) == ("Upper Town (r1)", "30", "3")
    assert tip["smoothed rate"] == f"{row.rate:.3g}"
    assert tip["95% interval"] == f"{row.rate_lower:.3g} to {row.rate_upper:.3g}"
    assert page.hover(page["#unobserved"])["title"] == "No data"
    assert page.hover(places[3])["title"] == f"{MARKUP} (r3)"
    assert page.browser.title == page["h1"].text == MARKUP and not page.all("img")
    assert places[3].rect["y"] < places[0].rect["y"]  # north is up
    assert not page["#slider"].is_displayed()


def test_the_map_switches_layers_zooms_moves_and_finds(squares, opened):
    page, fills = opened(squares.explore, names=NAMES), {}
    for button in page.all("#layers button"):
        button.click()
        fills[button.text] = page.fills()
    assert list(fills) == ["Smoothed rate", "Raw rate", "Uncertainty", "Exceedance"]
    assert len(set(map(tuple, fills.values()))) == 4
    assert fills["Raw rate"][1] == fills["Raw rate"][4] != fills["Raw rate"][2]
    assert (fills["Exceedance"][0], fills["Exceedance"][2]) == ("#4393c3", "#d6604d")

    place = page.all("#places path")[2]
    before = place.rect
    page.mouse(place).click_and_hold().move_by_offset(40, 0).release().perform()
    assert place.rect["x"] == pytest.approx(before["x"] + 40, abs=1.5)
    page.scroll(place, -200)
    assert place.rect["width"] > 1.5 * before["width"]
    page["#reset"].click()
    assert place.rect == before

    for typed, title in [("ile", "Île (r0)"), ("town", "Town (r2)"), ("town", "Upper Town (r1)")]:
        page["#find"].clear()
        page["#find"].send_keys(typed + "\n")
        assert page.tip()["title"] == title
    page["#find"].send_keys("x\n")
    assert page["#found"].text == "No such region"


def test_several_periods_have_a_slider_play_and_a_regions_curve(squares, opened):
    from selenium.webdriver.support.wait import WebDriverWait

    def period(year):
        rate = np.arange(1.0, 7) * (year - 2000)
        rates = {"raw": rate, "estimate": rate, "lower": rate / 2, "upper": 2 * rate}
        table = pd.DataFrame({"observed": 10 * rate} | rates | {"error": 35.0, "above": 0.5})
        return atlas.Period(str(year), table)

    view, periods = View(squares), [period(year) for year in (2001, 2002, 2003)]
    contents = atlas.contents(view, view.by_region()[1], list("abcdef"), periods)
    page = opened(writing.write, "Three years", "map", contents, [])
    place, first = page.all("#places path")[2], page.fills()
    half = int(page["#slider"].rect["width"] / 2) - 8
    page.mouse(page["#slider"], -half).click_and_hold().move_by_offset(half, 0).release().perform()
    assert page["#period"].text == "2002" and page.fills()[0] == first[1]  # one scale for all
    tip = page.hover(place)
    assert (tip["title"], tip["observed"]) == ("c, 2002", "60")

    page["#play"].click()
    WebDriverWait(page.browser, 20, 0.05).until(lambda _: page["#play"].text == "Play")
    assert page["#period"].text == "2003"

    assert not page["#chart"].is_displayed()
    page.mouse(place).click().perform()
    tip = page.hover(page["#chart"], -300)
    assert page["#chosen"].text == "c"
    assert (tip["title"], tip["observed"], tip["95% interval"]) == ("2001", "30", "1.5 to 6")


def test_in_time_it_is_a_curve_to_zoom_into_with_its_counts(opened):
    days = pd.date_range("1969-01-06", periods=106, freq="7D")
    table = pd.DataFrame({"start": days[:-1], "stop": days[1:], "cases": np.arange(105) + 18})
    data = fc.PanelCounts(table, start="start", stop="stop", count="cases", cumulative=False)
    page = opened(fc.fit(data, mesh=2, delta=1).explore)
    tip = page.hover(page["#chart"], 20)  # the middle of the plot, whose margins differ
    week = f"{days[52]:%Y-%m-%d} to {days[53]:%Y-%m-%d}"
    assert (tip["title"], tip["observed"], tip["raw rate"]) == (week, "70", "10")
    assert float(tip["smoothed rate"]) == pytest.approx(10, rel=0.02)
    assert {"1969-07", "1970-01"} <= {tick.text for tick in page.all(".tick")}
    page.scroll(page["#chart"], -1200)
    assert all(re.fullmatch(r"(1969-12|1970-01)-\d\d", tick.text) for tick in page.all(".tick"))


def test_events_are_counted_in_cells_over_a_picture_of_the_surface(ring, opened):
    page = opened(ring.explore)
    cell = ring.grid_residuals(len(ring._data.points) // 10).iloc[0]
    tip = page.hover(page["#places path"])
    assert (tip["observed"], tip["fitted"]) == (f"{cell.observed:g}", f"{cell.expected:.3g}")
    assert page["image"].is_displayed() and not page.all(".events")


def test_counts_at_points_are_dots(squares, opened):
    view = View(squares)
    shapes, table = atlas.regions_with_table(view, None)
    contents = atlas.contents(
        view, shapely.centroid(shapes), list("abcdef"), [atlas.Period("", table)]
    )
    page = opened(writing.write, "Sites", "map", contents, [])
    dot = page.all("#places circle")[2]
    assert page.hover(dot)["observed"] == "60" and 9 < dot.rect["width"] < 12


@pytest.mark.parametrize("name", ["ring", "coal"])
def test_the_events_own_places_are_in_the_file_only_if_asked(name, request, tmp_path):
    fit = request.getfixturevalue(name)
    fit.explore(tmp_path / "bare.html")
    fit.explore(tmp_path / "full.html", show_events=True)
    bare, full = data_of(tmp_path / "bare.html"), data_of(tmp_path / "full.html")
    assert np.size(full["events"]) == fit._data.points.size and bare == full | {"events": []}


def test_events_can_be_counted_in_regions_under_any_model(ring, tmp_path):
    halves = {"west": shapely.box(0, 0, 1, 4), "east": shapely.box(3, 0, 4, 4)}
    x = ring._data.points[:, 0]
    events = fc.Events(ring._data.points, shapely.box(0, 0, 4, 4))
    flat = fc.nonlinear.fit(events, lambda s, theta: theta[0] + 0 * s[:, 0], {"level": 3.0})
    for fit in (ring, flat):
        fit.explore(tmp_path / "map.html", regions=halves)
        data = data_of(tmp_path / "map.html")
        assert data["names"] == ["west", "east"]
        assert_allclose(data["values"]["raw"], [[(x < 1).sum() / 4, (x > 3).sum() / 4]], rtol=1e-3)


def test_names_come_from_the_maps_column_that_tells_regions_apart(tmp_path):
    shapes = [shapely.box(0, 0, 1, 1), shapely.box(1, 0, 2, 1)]
    columns = {"id": ["a", "b"], "STATE_NAME": "Ohio", "NAME": ["Adams", "Allen"]}
    counties = gpd.GeoDataFrame(columns, geometry=shapes)
    data = fc.PanelCounts({"id": ["a", "b"], "n": [5, 9]}, counties, region="id", count="n")
    fit = fc.fit(data, mesh=4, delta=(1, 1))
    fit.explore(tmp_path / "map.html")
    assert data_of(tmp_path / "map.html")["names"] == ["Adams (a)", "Allen (b)"]
    with pytest.raises(fc.InputError, match="Did you mean 'NAME'"):
        fit.explore(tmp_path / "map.html", names="NAMES")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("squares", {"show_events": True}, "no events"),
        ("squares", {"regions": [shapely.box(0, 0, 1, 1)]}, "their own regions"),
        ("squares", {"names": {"x": "y"}}, "none of the regions' ids"),
        ("ring", {"names": "name"}, "needs regions="),
        ("coal", {"regions": [(1900, 1910)]}, "for maps"),
    ],
)
def test_an_argument_that_does_not_apply_is_refused(name, options, message, request, tmp_path):
    with pytest.raises(fc.InputError, match=message):
        request.getfixturevalue(name).explore(tmp_path / "map.html", **options)
    assert not list(tmp_path.iterdir())
