import numpy as np
import pytest
import shapely
from shapely import affinity

from femcount.errors import InputError
from femcount.geometry import covering
from femcount.geometry.clipping import clip
from femcount.geometry.mesh import MAX_ELEMENTS, Mesh
from femcount.linalg.threads import in_parallel

DISC = shapely.Point(0, 0).buffer(1, quad_segs=64)


def blob(rng, vertices, roughness, centre=(0, 0), radius=1.0):
    angles = np.sort(rng.uniform(0, 2 * np.pi, vertices))
    radii = radius * np.exp(roughness * rng.normal(size=vertices))
    ring = centre + radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    return shapely.make_valid(shapely.Polygon(ring), method="structure", keep_collapsed=False)


def dirty_polygon(seed):
    """A shape with a random mix of the flaws that real maps have."""
    rng = np.random.default_rng(seed)
    shape = blob(rng, rng.integers(4, 200), rng.choice([0.001, 0.03, 0.3]))
    for flaw in rng.integers(0, 6, rng.integers(1, 4)):
        line = shapely.LineString(rng.uniform(-1.5, 1.5, (rng.integers(2, 5), 2)))
        thin = line.buffer(10 ** rng.uniform(-9, -1.5), cap_style="flat")
        if flaw == 0:  # a needle
            shape = shape | thin
        elif flaw == 1:  # a crack
            shape = shape - thin
        elif flaw in (2, 3):  # islets or pinholes
            centres = shapely.points(rng.uniform(-2, 2, (rng.integers(1, 200), 2)))
            specks = shapely.buffer(centres, 10 ** rng.uniform(-8, -1, len(centres)), quad_segs=1)
            specks = shapely.union_all(specks)
            shape = shape | specks if flaw == 2 else shape - specks
        elif flaw == 4:  # boxes that touch at their corners
            x, y = rng.integers(-4, 4, (2, 12)) / 3
            shape = shapely.union_all([shape, *shapely.box(x, y, x + 1 / 3, y + 1 / 3)])
        else:  # nearly duplicate vertices
            shape = shape | affinity.translate(shape, 1e-11, -1e-12)
    return shape.buffer(0)  # overlays can leave stray lines


def covered_share(mesh, domain):
    return clip(mesh, [domain]).rule(1, compress=False).weights.sum() / domain.area


def footprint(mesh):
    return shapely.coverage_union_all(shapely.polygons(mesh.corners))


def bridges(mesh, channel, reach):
    """Whether the mesh crosses the channel, from south to north, at any of its points."""
    crossings = shapely.linestrings(channel[:, None] + [[0, -reach], [0, reach]])
    return shapely.covers(footprint(mesh), crossings).any()


@pytest.mark.parametrize("seed", range(40))
def test_dirty_polygons_are_wholly_covered_by_a_bounded_number_of_cells(seed, capfd):
    domain, elements = dirty_polygon(seed), [1, 30, 250, 1000][seed % 4]
    mesh = Mesh.cover(domain, elements)
    assert (mesh.locate(shapely.get_coordinates(domain)) >= 0).all()
    assert covered_share(mesh, domain) == pytest.approx(1, abs=1e-8)
    assert 0.5 * elements <= len(mesh) <= 1.5 * elements + 150
    # A vertex where two pieces, or two stretches of the boundary, touch has four boundary edges.
    boundary = mesh.edges[np.bincount(mesh.cell_edges.ravel()) == 1]
    assert np.bincount(boundary.ravel()).max() == 2
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("elements", [50, 250, 4000])
def test_a_detailed_border_does_not_set_the_number_of_cells(elements):
    domain = blob(np.random.default_rng(0), 3000, 0.002)
    mesh = Mesh.cover(domain, elements)
    assert len(mesh) == pytest.approx(elements, rel=0.15)
    assert 1 < mesh.volumes.sum() / domain.area < 1 + 2 / np.sqrt(elements)


@pytest.mark.parametrize(
    "domain",
    [
        shapely.box(0.1, 0.2, 7.3, 3.1),
        shapely.segmentize(shapely.box(0, 0, 1, 1), 0.001),
        affinity.rotate(shapely.box(0, 0, 3, 1), 17),
        shapely.box(0, 0, 3, 3) - shapely.box(1, 1, 2, 2),
    ],
)
def test_a_polygon_with_few_clean_corners_is_meshed_as_it_is(domain):
    mesh = Mesh.cover(domain, 200)
    assert mesh.volumes.sum() == pytest.approx(domain.area, rel=1e-12)
    assert covered_share(mesh, domain) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("gap", [0.05, 0.005, 0.0005])
@pytest.mark.parametrize("elements", [60, 250])
def test_the_arms_of_a_horseshoe_stay_apart(gap, elements):
    slit = DISC - shapely.box(-0.8, -gap / 2, 2, gap / 2)
    along = np.column_stack([np.linspace(0, 1, 50), np.zeros(50)])
    ring = slit - affinity.scale(DISC, 0.8, 0.8)
    assert not bridges(Mesh.cover(slit, elements), along, gap)
    assert not bridges(Mesh.cover(ring, elements), along, gap)


def test_a_winding_channel_stays_open():
    x = np.linspace(-1.2, 0.8, 200)
    river = np.column_stack([x, 0.2 * np.sin(5 * x)])
    mesh = Mesh.cover(DISC - shapely.LineString(river).buffer(0.003), 250)
    assert not bridges(mesh, river[x < 0.3], 0.01)
    assert bridges(Mesh.cover(DISC, 250), river, 0.01)


def test_lakes_and_islands_are_kept_but_slivers_and_pinholes_are_filled():
    lake, island = shapely.Point(0.3, 0).buffer(0.3), shapely.Point(1.31, 0).buffer(0.3)
    flaws = shapely.box(-0.8, 0, -0.1, 1e-4) | shapely.Point(0, 0.7).buffer(0.003)
    mesh = Mesh.cover((DISC - lake - flaws) | island, 300)
    assert mesh.components.max() == 1
    assert shapely.get_num_interior_rings(footprint(mesh).geoms).sum() == 1
    assert mesh.locate([0.3, 0])[0] == -1


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("scale", "shift"), [(1000.0, 4e6), (0.3048, 0.0)])
def test_a_shift_or_a_change_of_units_gives_the_same_mesh(seed, scale, shift):
    rng = np.random.default_rng(seed)
    domain = blob(rng, [7, 500][seed % 2], 0.02) | blob(rng, 9, 0.1, (2, 0), 0.4)
    mesh = Mesh.cover(domain, 200)
    moved = Mesh.cover(shapely.transform(domain, lambda points: scale * points + shift), 200)
    np.testing.assert_array_equal(moved.cells, mesh.cells)
    np.testing.assert_allclose((moved.vertices - shift) / scale, mesh.vertices, atol=1e-10)


@pytest.mark.parametrize(
    "domain",
    [
        shapely.box(0, 0, 1, 1e-9),
        shapely.Polygon([(0, 0), (1, 0), (1, 1e-3)]),
        shapely.box(0, 0, 1, 1) | shapely.box(1e7, 0, 1e7 + 1, 1),
        shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]),
    ],
)
def test_degenerate_shapes_are_covered(domain):
    mesh = Mesh.cover(domain, 100)
    assert (mesh.locate(shapely.get_coordinates(domain)) >= 0).all()
    assert len(mesh) <= 300


def test_a_pair_of_numbers_is_an_interval():
    np.testing.assert_allclose(Mesh.cover((2, 5), 3).vertices[:, 0], [2, 3, 4, 5])


@pytest.mark.parametrize(
    ("domain", "elements", "message"),
    [
        (DISC, MAX_ELEMENTS + 1, "2,000,000"),
        (DISC, 0, "at least 1"),
        (DISC, 2.5, "whole number"),
        (shapely.Polygon(), 10, "no area"),
        (shapely.Point(0, 0), 10, "Polygon"),
        ((3, 1), 10, "lower first"),
    ],
)
def test_bad_requests_are_refused(domain, elements, message):
    with pytest.raises(InputError, match=message):
        Mesh.cover(domain, elements)


def test_a_very_detailed_archipelago_is_covered_by_few_cells():
    turn, generator = np.linspace(0, 2 * np.pi, 400, endpoint=False), np.random.default_rng(0)
    rings = np.c_[np.cos(turn), np.sin(turn)] * generator.uniform(0.476, 0.48, (36, 400, 1))
    points = rings + np.mgrid[:6, :6].reshape(2, -1).T[:, None]
    mesh = Mesh.cover(shapely.multipolygons(shapely.polygons(points)), 30)
    assert len(mesh) < 200 and (mesh.locate(points.reshape(-1, 2)) >= 0).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_very_detailed_coast_keeps_its_needles_its_specks_and_its_strait(seed):
    rng, angle = np.random.default_rng(seed), np.linspace(0, 2 * np.pi, 12_000, endpoint=False)
    radius = 1 + 0.03 * np.sin(9 * angle) + 2e-4 * rng.standard_normal(len(angle))
    land = shapely.Polygon(radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)]))
    needle, strait = shapely.box(0.9, 0.3, 1.5, 0.3 + 1e-7), shapely.box(-0.01, -2, 0.01, 2)
    specks = shapely.buffer(shapely.points(rng.uniform(1.1, 1.4, (5, 2))), 1e-7)
    domain = shapely.union_all([land - strait, needle, *specks])
    mesh = Mesh.cover(domain, 300)
    assert (mesh.locate(shapely.get_coordinates(domain)) >= 0).all() and len(mesh) < 600
    assert (mesh.locate([(0, -0.5), (0, 0), (0, 0.5)]) < 0).all()


def test_a_maze_of_channels_gets_the_same_mesh_on_one_core_and_on_two(monkeypatch):
    rng, shared, meshes = np.random.default_rng(0), [], []
    cells = shapely.voronoi_polygons(shapely.multipoints(rng.random((500, 2))))
    islands = shapely.intersection(shapely.get_parts(cells), shapely.box(0, 0, 1, 1))
    land = shapely.union_all(shapely.buffer(islands, -0.001))
    monkeypatch.setattr(covering, "in_parallel", lambda t: shared.append(0) or in_parallel(t))
    for count in "12":
        monkeypatch.setenv("FEMCOUNT_THREADS", count)
        meshes.append(Mesh.cover(land, 100))
    assert shared and len(meshes[0]) <= 300
    np.testing.assert_array_equal(meshes[0].vertices, meshes[1].vertices)
    assert (meshes[0].locate(shapely.get_coordinates(land)) >= 0).all()
