import numpy as np
import pytest
import shapely

from femcount import datasets
from femcount.data.fields import as_field


# The totals are those in the help pages of the R packages and in the papers that they cite.
@pytest.mark.parametrize(
    ("name", "rows", "events"),
    [
        ("nc_sids", 100, 667),
        ("gorillas", 1, 647),
        ("chorley", 1, 1036),
        ("bei", 1, 3604),
        ("epil", 236, 1948),
        ("cgd", 128, 76),
        ("coal", 1, 191),
    ],
)
def test_the_totals_are_the_published_ones(name, rows, events):
    dataset = getattr(datasets, name)()
    count = dataset.data._observations.count
    assert (len(count), count.sum()) == (rows, events)
    assert "R package" in dataset.credit


@pytest.mark.parametrize("name", ["gorillas", "bei", "chorley"])
def test_fields_have_a_value_up_to_the_edge_of_the_window(name):
    dataset = getattr(datasets, name)()
    frame = dataset.data._observations.frame
    edge = shapely.get_coordinates(dataset.map.segmentize(dataset.map.length / 5000))
    assert dataset.fields
    for field, source in dataset.fields.items():
        assert np.isfinite(as_field(field, source, frame)(frame.to_plane(edge))).all()


def test_grids_give_the_values_that_spatstat_looks_up():
    # Rscript -e 'library(spatstat); sapply(gorillas.extra, \(z) paste(z[gorillas[c(1, 600)]]))'
    gorillas = datasets.gorillas()
    observations = gorillas.data._observations
    nests = observations.frame.to_plane(gorillas.table[["x", "y"]].to_numpy()[[0, 599]])
    elevation, cover = (
        as_field(name, gorillas.fields[name], observations.frame)
        for name in ("elevation", "vegetation")
    )
    assert elevation(nests).tolist() == [2008, 1540]
    assert [cover.categories[int(code)] for code in cover(nests)] == ["Disturbed", "Primary"]
