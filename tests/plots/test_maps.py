import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import ndimage

import femcount as fc
from femcount.plots.drawing import draw
from femcount.plots.maps.paper import overhanging
from femcount.prediction.grid import Grid
from femcount.prediction.queries import Query
from femcount.results.view import View


def fitted(boxes, crs=None, counts=None):
    shapes = [shapely.box(*box) for box in boxes]
    counts = 20 + 10 * np.arange(len(shapes)) if counts is None else counts
    table = gpd.GeoDataFrame({"cases": counts, "people": 1e4}, geometry=shapes, crs=crs)
    options = {"crs": crs or "planar", "missing": "censor"}
    data = fc.PanelCounts(table, count="cases", exposure="people", **options)
    return fc.fit(data, mesh=8, delta=(1, 1))


def pixels(ax, corner, opposite):
    """(rows, columns, 3): the picture between two points in the user's coordinates."""
    ax.figure.canvas.draw()
    image = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3].astype(int)
    (x0, y0), (x1, y1) = ax.transData.transform([corner, opposite]).astype(int)
    return image[y0 : y1 + 1, x0 : x1 + 1]


@pytest.fixture(scope="module")
def country():
    """A mainland, a far part across the antimeridian, and a small far island."""
    boxes = [(-120, 30, -95, 48), (-95, 30, -70, 48), (175, 55, 195, 65), (-157, 19, -155, 21)]
    return fitted(boxes, "EPSG:4326")


def test_the_map_shows_the_rate_in_its_labelled_unit_at_the_right_place():
    sids = fc.fit(fc.datasets.nc_sids().data, mesh=20, delta=(600, 1))
    ax = sids.plot()
    image, (x0, x1, y0, y1) = ax.images[0].get_array(), ax.images[0].get_extent()
    row, column = 2 * image.shape[0] // 3, 3 * image.shape[1] // 5
    x = x0 + (column + 0.5) * (x1 - x0) / image.shape[1]
    y = y0 + (row + 0.5) * (y1 - y0) / image.shape[0]
    assert ax.child_axes[0].get_ylabel() == "deaths per 1,000 births"
    assert image[row, column] == pytest.approx(1000 * sids.intensity((x, y))[0])


@pytest.mark.parametrize("kind", ["rate", "exceedance", "regions"])
def test_a_place_without_rows_is_hatched_and_the_others_are_not(squares, kind):
    ax = squares.plot(kind)
    island, land = pixels(ax, (5.2, 0.2), (5.8, 0.8)), pixels(ax, (2.4, 0.4), (2.5, 0.5))
    assert np.ptp(island, axis=2).max() < 40  # grey
    assert np.abs(np.diff(island, axis=1)).max() > 50 > np.abs(np.diff(land, axis=1)).max()
    assert [text.get_text() for text in ax.get_legend().texts] == ["no data"]


def test_a_wide_map_in_degrees_keeps_its_areas(country):
    ax, globe = country.plot(), pyproj.Geod(ellps="WGS84")
    cells = [shapely.box(x, y, x + 1, y + 1) for x, y in [(-118, 31), (-95, 46), (-73, 38)]]
    on_screen = shapely.area(shapely.transform(cells, ax.transData.transform))
    ratios = on_screen / [globe.geometry_area_perimeter(cell)[0] for cell in cells]
    assert_allclose(ratios, ratios[0], rtol=1e-3)
    assert all(label.get_text().endswith("°W") for label in ax.get_xticklabels())


def test_far_parts_go_in_insets_where_the_users_coordinates_still_find_them(country):
    ax = country.plot(data=False)
    ax.figure.canvas.draw()
    west, east = ax.transData.transform([(-120, 30), (-70, 30)])[:, 0]
    assert east - west > 0.9 * ax.bbox.width
    for place in [(-100, 40), (-170, 60), (178, 58), (-156, 20)]:
        expected = 255 * np.array(ax.images[0].to_rgba(1000 * country.intensity(place)[0]))
        assert_allclose(pixels(ax, place, place)[0, 0], expected[:3], atol=12)
    ax.clear()
    ax.set(xlim=(0, 1), ylim=(0, 1))
    assert_allclose(ax.transData.transform([(0.2, 0.7)]), ax.transAxes.transform([(0.2, 0.7)]))


def test_longitudes_across_the_antimeridian_are_east_and_west():
    ax = fitted([(177, -19, 180, -16), (180, -19, 183, -16)], "EPSG:4326").plot()
    assert {"178°E", "180°", "178°W"} <= {label.get_text() for label in ax.get_xticklabels()}


def test_the_choropleth_holds_the_raw_and_the_smoothed_ratios_in_one_scale(squares):
    ax, table = squares.plot("regions"), squares.by_region()
    raw, smoothed = (each for each in ax.collections if each.get_array() is not None)
    assert_allclose(raw.get_array(), table["observed"] / table["observed"].mean(), atol=1e-9)
    assert_allclose(smoothed.get_array(), table["ratio"])
    assert (
        raw.norm is smoothed.norm and raw.get_facecolor()[:, 3].all()
    )  # a count of 0 has a colour


def test_a_crowd_of_events_leaves_the_surface_visible():
    points = np.random.default_rng(0).normal(0.5, 0.05, (5000, 2))
    fit = fc.fit(fc.Events(points, shapely.box(0, 0, 1, 1)), mesh=8, delta=(1, 1))
    ax = fit.plot()
    dotted = pixels(ax, (0.47, 0.47), (0.53, 0.53))
    ax.figure.set_layout_engine("none")
    ax.collections[0].set_visible(False)
    bare = pixels(ax, (0.47, 0.47), (0.53, 0.53))
    assert 0.01 < (np.abs(bare - dotted).max(axis=2) > 30).mean() < 0.4
    assert "events (1 in" in ax.get_legend().texts[0].get_text()


def test_counts_at_points_are_dots_and_speak_for_their_own_island(squares):
    sites = pd.DataFrame({"x": [0.5, 2.5], "y": [0.5, 1.5], "n": [3, 4]})
    counts = fc.PanelCounts(sites, coords=("x", "y"), count="n", domain=shapely.box(0, 0, 3, 2))

    class AtSites(View):
        layers = {"sites": counts._observations}  # noqa: RUF012

    ax = draw(AtSites(squares), "rate", None)
    dots, veil, _ = ax.collections
    assert_allclose(dots.get_offsets(), sites[["x", "y"]])
    assert_allclose(veil.get_paths()[0].get_extents().extents, (5, 0, 6, 1))


@pytest.mark.parametrize(("width", "height"), [(5e4, 4e4), (1e6, 2e4), (2e4, 1e6)])
@pytest.mark.parametrize("own_axes", [False, True])
def test_a_plain_savefig_cuts_off_no_label(width, height, own_axes):
    boxes = np.array([(0, 0, 0.5, 1), (0.5, 0, 1, 1)]) * ([width, height] * 2) + [2e5, 6e6] * 2
    ax = pyplot.subplots()[1] if own_axes else None
    figure = fitted(boxes, "EPSG:32630").plot("exceedance", ax, threshold=2.5).figure
    figure.draw_without_rendering()
    box = figure.get_tightbbox()
    assert (box.min >= 0).all() and (box.max <= figure.get_size_inches()).all()


def test_a_suppressed_count_has_no_raw_ratio_but_a_residual():
    fit = fitted([(k, 0, k + 1, 1) for k in range(4)], counts=[10, "<9", 30, 20])
    drawn = (each.get_array() for each in fit.plot("regions").collections)
    raw = next(values for values in drawn if values is not None)
    assert_allclose(raw / raw[0], [1, 3, 2])
    assert_allclose(fit.plot("residuals").collections[0].get_array(), fit.residuals())


def test_cells_just_outside_take_the_value_of_a_nearest_one_inside():
    inside = np.random.default_rng(0).random((30, 40)) < 0.1
    query = Query(np.argwhere(inside), inside.ravel(), None, np.ones(1), None)
    image = overhanging(Grid(np.eye(2), inside.shape, query), np.arange(inside.sum(), dtype=float))
    distance = ndimage.distance_transform_edt(~inside)
    np.testing.assert_array_equal(np.isfinite(image), distance < 2)
    steps = query.places[image[distance < 2].astype(int)] - np.argwhere(distance < 2)
    assert_allclose(np.hypot(*steps.T), distance[distance < 2])
