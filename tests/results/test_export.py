import csv

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import femcount as fc
from femcount.export.files import atomic
from femcount.export.formats import write_csv


@pytest.mark.filterwarnings("ignore::femcount.DataWarning")
def test_each_pixel_of_a_geotiff_is_the_prediction_at_its_centre(sids, tmp_path):
    rasterio = pytest.importorskip("rasterio")
    sids.export_surface(tmp_path / "rate.tif", resolution=0.1)
    with rasterio.open(tmp_path / "rate.tif") as file:
        bands, (rows, columns) = file.read(), np.indices(file.shape).reshape(2, -1)
        centres = np.column_stack(file.xy(rows, columns))
        assert file.crs.is_geographic and file.res == pytest.approx((0.1, 0.1))
        assert file.descriptions == ("estimate", "se", "lower", "upper")
    assert 0.3 < np.isnan(bands).mean() < 0.7
    assert_allclose(bands.reshape(4, -1).T, sids.predict(centres), rtol=1e-8)


def test_a_curve_is_exported_for_given_covariates(cgd, tmp_path):
    given = {"treatment": "rIFN-g"}
    cgd.export_surface(tmp_path / "rate.csv", resolution=1, covariates=given)
    table = pd.read_csv(tmp_path / "rate.csv")
    assert_allclose(table.pop("day"), np.arange(440))
    assert_allclose(table, cgd.predict(np.arange(440), covariates=given))


def test_a_grid_too_large_for_memory_is_refused(ring, tmp_path):
    with pytest.raises(fc.InputError, match="larger"):
        ring.export_surface(tmp_path / "rate.csv", resolution=1e-6)


def test_text_is_not_left_for_a_spreadsheet_to_run_and_numbers_are_untouched(tmp_path):
    names = pd.Categorical(["=1+1", "@sum", "-5", "Ås\rb"])
    write_csv(pd.DataFrame({"+name": names, "x": [-1.5, 0, 1, 2]}), tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(encoding="utf-8", newline="") as file:
        text, numbers = zip(*csv.reader(file), strict=True)
    assert text == ("'+name", "'=1+1", "'@sum", "-5", "Ås\rb")
    assert numbers[1] == "-1.5"


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    target = tmp_path / "out.txt"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(target) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert target.read_text() == "old" and list(tmp_path.iterdir()) == [target]


def test_a_missing_folder_or_a_folder_as_file_is_named(coal, tmp_path):
    for path in (tmp_path / "absent" / "fit.femcount", tmp_path):
        with pytest.raises(fc.InputError, match="folder"):
            coal.save(path)
