import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

from femcount.data.events import Events
from femcount.errors import DataWarning, InputError

PARK = shapely.box(500_000, 4_000_000, 510_000, 4_005_000)
NESTS = np.array([[501_000.0, 4_001_000.0], [509_000.0, 4_004_000.0]])
UTM = gpd.GeoSeries([PARK], crs=32617)
DEGREES = np.column_stack(
    pyproj.Transformer.from_crs(32617, 4326, always_xy=True).transform(*NESTS.T)
)
PATIENTS = pd.DataFrame(
    {"id": [1, 2, 1, 3], "entry": [5, 0, 0, 1], "exit": [9, 5, 5, 3], "dose": [2, 0, 1, 0]}
)


def followed(who, when, subjects=PATIENTS, **options):
    events = pd.DataFrame({"id": who, "day": when})
    columns = {"coords": "day", "subject": "id", "start": "entry", "stop": "exit"}
    return Events(events, subjects=subjects, **columns | options)._observations


@pytest.mark.parametrize(
    "table",
    [
        NESTS,
        NESTS.tolist(),
        pd.DataFrame({"id": [1, 2], "Y": NESTS[:, 1], "X ": NESTS[:, 0]}),
        {"east": NESTS[:, 0], "north": NESTS[:, 1]},
        shapely.multipoints(NESTS),
        gpd.GeoSeries(shapely.points(NESTS)),
        gpd.GeoDataFrame(geometry=shapely.points(DEGREES), crs=4326),
    ],
)
def test_each_form_of_locations_gives_one_pattern(table):
    data = Events(table, UTM)._observations
    np.testing.assert_allclose(data.points, NESTS, rtol=1e-12)
    assert (data.count.tolist(), data.has_subjects, data.frame.units) == ([2], False, "m²")


def test_bare_coordinates_can_have_their_own_system():
    data = Events(DEGREES, UTM, coords_crs="EPSG:4326")._observations
    np.testing.assert_allclose(data.points, NESTS, rtol=1e-12)
    np.testing.assert_allclose(data.frame.from_plane(data.points), DEGREES)


def test_events_on_the_boundary_or_on_one_spot_are_all_kept():
    share = np.linspace(0, 1, 97)[:, None]
    edge = (1 - share) * [10, 50] + share * [13, 57]
    points = np.vstack([edge, [[12, 51]] * 5])
    for crs in "planar", "EPSG:4326":
        data = Events(points, [(10, 50), (13, 50), (13, 57)], crs=crs)._observations
        assert data.count.tolist() == [102]
        assert shapely.distance(data.domain, shapely.points(data.points)).max() < 1e-10
    assert len(Events([0, 0, 1], (0, 1))) == 3


def test_dates_are_read_with_their_domain():
    data = Events(["13/01/2020", "01/02/2020"], ("01/01/2020", "01/03/2020"))._observations
    assert (data.points[:, 0] - data.domain[0]).tolist() == [12, 31]
    assert np.diff(data.domain) == 60


def test_an_event_belongs_to_the_spell_that_it_ends():
    data = followed([1, 1, 1, 2, 1], [5, 5.1, 9, 5, 0])
    assert data.point_row.tolist() == [2, 0, 0, 1, 2]
    assert data.count.tolist() == [2, 1, 2, 0]
    assert data.subject_ids[data.subject].tolist() == [1, 2, 1, 3]
    assert data.regions[data.region].tolist() == [[5, 9], [0, 5], [0, 5], [1, 3]]
    assert (data.domain, data.table["dose"].tolist()) == ((0, 9), [2, 0, 1, 0])


def test_spells_match_a_direct_search():
    random = np.random.default_rng(1)
    ends = np.sort(random.random((40, 6)), axis=1).reshape(-1, 2)
    spells = pd.DataFrame({"id": np.arange(120) // 3, "entry": ends[:, 0], "exit": ends[:, 1]})
    spells = spells.sample(frac=1, random_state=1)
    who, when = random.integers(40, size=500), random.random(500)
    with pytest.warns(DataWarning, match="outside its subject's follow-up"):
        data = followed(who, when, spells, outside="drop")
    direct = [((who == i) & (a < when) & (when <= b)).sum() for i, a, b in spells.to_numpy()]
    assert data.count.tolist() == direct


def test_follow_up_starts_with_the_domain_and_is_cut_to_it():
    data = followed([2], [3], PATIENTS[1:], start=None, domain=(2, 4))
    assert data.regions[data.region].tolist() == [[2, 4], [2, 4], [2, 3]]


def test_subjects_on_a_map_keep_their_exposure_with_or_without_events():
    table = pd.DataFrame({"x": NESTS[:, 0], "y": NESTS[:, 1], "year": ["2002", "2002.0"]})
    years = pd.DataFrame({"year": [2001, 2002], "effort": [0.5, 2]})
    data = Events(table, PARK, subject="year", subjects=years, exposure="effort")._observations
    assert (data.count.tolist(), data.exposure.tolist()) == ([0, 2], [0.5, 2])


def test_without_a_roster_the_events_describe_their_subjects():
    table = pd.DataFrame(
        {"id": list("aba"), "day": [1, 2, 3], "end": [4, 5, 4], "arm": list("xyx")}
    )
    data = Events(table, subject="id", stop="end")._observations
    assert data.count.tolist() == [2, 1]
    assert data.table.to_dict("list") == {"id": ["a", "b"], "end": [4, 5], "arm": ["x", "y"]}
    assert "Only subjects with an event" in data.notes[0]


def test_dropping_a_subject_drops_its_events():
    with pytest.warns(DataWarning, match="Dropped"):
        data = followed([1, 2], [1, 1], PATIENTS.assign(exit=[9, None, 5, 3]), missing="drop")
    assert (data.subject_ids.tolist(), data.count.tolist()) == ([1, 3], [0, 1, 0])
    assert data.point_row.tolist() == [1]


@pytest.mark.parametrize(("point", "option"), [([0, 0], "outside"), ([np.nan, 0], "missing")])
def test_a_bad_location_is_refused_or_dropped(point, option):
    points = np.vstack([NESTS, point])
    with pytest.raises(InputError, match=f"row 2.*{option}='drop'"):
        Events(points, PARK)
    with pytest.warns(DataWarning, match="1 row"):
        data = Events(points, PARK, **{option: "drop"})._observations
    assert data.points.tolist() == NESTS.tolist()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Events(NESTS[:, ::-1], PARK), "axes swapped"),
        (lambda: Events(DEGREES[:, ::-1], UTM.to_crs(4326)), "axes swapped"),
        (lambda: Events(NESTS / 1000, PARK), "multiplied by 1,000"),
        (lambda: Events([2000, 3000], (1, 5)), "divided by 1,000"),
        (lambda: Events(DEGREES, UTM), "coords_crs='EPSG:4326'"),
        (lambda: Events(NESTS, UTM.to_crs(4326)), "coords_crs="),
        (lambda: Events([], (0, 1)), "no events at all"),
        (lambda: Events(NESTS), "domain="),
        (lambda: Events([1], (2, 0)), "ends before it starts"),
        (lambda: Events(["2020-01-05"], (0, 9)), "in dates, but there are numbers"),
        (lambda: Events(NESTS, (0, 1)), r"shape \(2, 2\)"),
        (lambda: Events(PATIENTS, PARK), "coords="),
        (lambda: Events(UTM, PARK), "not single points"),
        (lambda: followed([3], [4]), r"follow-up: row 0 \(3, 4\)"),
        (lambda: followed([1, 7], [1, 1]), r"lacks: row 1 \(7\)"),
        (lambda: followed([1], [1], PATIENTS.assign(entry=[4, 0, 0, 1])), "overlaps.*row 0"),
        (lambda: followed([1], [1], start=None, stop=None, domain=(0, 9)), "already listed"),
        (lambda: followed([1], [1], subject=None), "need subject="),
    ],
)
def test_unusable_input_is_refused_with_its_cause(build, message):
    with pytest.raises(InputError, match=message):
        build()
