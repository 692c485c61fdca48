import io
import json
import pickle
import subprocess
import sys
import zipfile
from dataclasses import FrozenInstanceError
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import femcount as fc

DATA = Path(__file__).parent / "data"


def saved(fit, folder):
    fit.save(folder / "fit.femcount")
    return folder / "fit.femcount"


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    members[name] = change(members[name])
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for member, content in members.items():
            archive.writestr(member, content)


def edit_array(change):
    def edit(content):
        buffer = io.BytesIO()
        np.save(buffer, change(np.load(io.BytesIO(content))))
        return buffer.getvalue()

    return edit


class Trap:
    """Unpickling this creates a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("name", ["sids", "epil", "cgd", "coal", "ring", "flat"])
def test_a_loaded_or_pickled_fit_answers_identically(name, request, tmp_path):
    fit = request.getfixturevalue(name)
    points = fit._data.frame.from_plane(fit._domain.grid(30))
    for copy in (fc.load(saved(fit, tmp_path)), pickle.loads(pickle.dumps(fit))):
        assert_array_equal(copy.intensity(points), fit.intensity(points))
        assert_array_equal(copy.predict(points), fit.predict(points))
        assert_array_equal(copy.draws(points, 2, seed=0), fit.draws(points, 2, seed=0))
        assert_array_equal(copy.residuals(), fit.residuals())
        assert copy.coef.equals(fit.coef) and copy.summary() == fit.summary()
        assert (copy.delta, copy.tau, copy.aic) == (fit.delta, fit.tau, fit.aic)


def test_a_loaded_fit_knows_its_formula_and_saves_to_the_same_bytes(epil, tmp_path):
    first = saved(epil, tmp_path).read_bytes()
    loaded = fc.load(tmp_path / "fit.femcount")
    patient = {"treatment": "progabide", "baseline": 20, "age": 30}
    assert loaded.predict(4, covariates=patient).equals(epil.predict(4, covariates=patient))
    assert loaded.reml == epil.reml
    assert saved(loaded, tmp_path).read_bytes() == first


def test_dates_and_rasters_survive(tmp_path):
    span = ("2020-01-01", "2020-03-01")
    field = fc.Raster(np.array(["work", "rest"] * 30), span)
    fit = fc.fit(
        fc.Events(fc.simulate_events(3, span, seed=0), span), fields={"day": field}, mesh=6
    )
    days = pd.date_range("2020-01-05 12:00", periods=4)
    assert fc.load(saved(fit, tmp_path)).predict(days).equals(fit.predict(days))


def test_functions_are_asked_for_again_and_recognised(tmp_path):
    functions = {"wave": np.sin, "population": np.sqrt}
    data = fc.Events(fc.datasets.coal().table, (1851, 1963), coords="year", population=np.sqrt)
    fit = fc.fit(data, fields={"wave": np.sin}, mesh=8)
    path = saved(fit, tmp_path)
    assert fc.load(path, functions).integral().equals(fit.integral())
    for wrong, message in [
        ({"population": np.sqrt}, "function as 'wave'"),
        (functions | {"wave": np.cos}, "other values"),
        (functions | {"wove": np.sin}, "no function for 'wove'"),
    ]:
        with pytest.raises(fc.InputError, match=message):
            fc.load(path, wrong)


def test_a_penalty_made_of_functions_is_missed_only_by_refits(tmp_path):
    penalty = fc.OperatorPenalty(dxx=lambda t: t[:, 0] / 1900)
    fit = fc.fit(fc.datasets.coal().data, penalty=penalty, mesh=8)
    loaded = fc.load(saved(fit, tmp_path))
    assert loaded.predict(1900).equals(fit.predict(1900)) and loaded.check().ok
    with pytest.raises(fc.InputError, match="not saved"):
        loaded.cross_validate()


def test_a_newer_file_asks_for_an_upgrade(coal, tmp_path):
    path = saved(coal, tmp_path)
    rewrite(path, "femcount.json", lambda text: json.dumps(json.loads(text) | {"version": 99}))
    with pytest.raises(fc.InputError, match=r"version 99.*upgrade"):
        fc.load(path)


def test_a_file_cut_off_or_with_a_byte_changed_is_refused(coal, tmp_path):
    path = saved(coal, tmp_path)
    whole, middle = path.read_bytes(), path.read_bytes().index(b"surface/values.npy") + 500
    flipped = whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]
    for content in (b"", whole[:100], whole[: len(whole) // 2], whole[:-10], flipped):
        path.write_bytes(content)
        with pytest.raises(fc.InputError, match="damaged, cut off"):
            fc.load(path)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("surface/indices", lambda a: a + 1),
        ("surface/indices", lambda a: a[::-1]),
        ("surface/indptr", lambda a: a * 2),
        ("surface/cells", lambda a: a - 1),
        ("surface/vertices", lambda a: a * 1e300),
        ("surface/theta", lambda a: a[:-1]),
        ("surface/values", lambda a: -a),
        ("surface/border", lambda a: a * np.nan),
        ("model/data/0/region", lambda a: a + 1),
        ("model/data/0/subject", lambda a: a * 1.0),
        ("model/data/0/point_row", lambda a: a + 1000),
        ("model/covariates", lambda a: a[:, :0]),
        ("mean", lambda a: np.zeros(2_000_000)),
    ],
)
def test_arrays_that_do_not_fit_together_are_refused(cgd, name, change, tmp_path):
    path = saved(cgd, tmp_path)
    rewrite(path, f"{name}.npy", edit_array(change))
    with pytest.raises(fc.InputError, match="damaged"):
        fc.load(path)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("indices", lambda a: a + 10**6),
        ("indices", lambda a: a[::-1]),
        ("indptr", lambda a: a[::-1]),
        ("values", lambda a: a[:-1]),
        ("weights", lambda a: a[:-1]),
    ],
)
def test_squares_that_do_not_fit_together_are_refused(sids, name, change, tmp_path):
    path = saved(sids, tmp_path)
    rewrite(path, f"surface/squares/{name}.npy", edit_array(change))
    with pytest.raises(fc.InputError, match="damaged"):
        fc.load(path)


def test_neither_a_pickle_nor_the_formula_is_ever_run(epil, tmp_path):
    marker = tmp_path / "ran"
    path = saved(epil, tmp_path)
    rewrite(path, "mean.npy", edit_array(lambda _: np.array([Trap(marker)])))
    with pytest.raises(fc.InputError, match="other than numbers"):
        fc.load(path)

    code = f"open({marker.as_posix()!r}, 'w')".encode()
    rewrite(
        saved(epil, tmp_path),
        "femcount.json",
        lambda text: text.replace(b'"log(', b'"' + code + b" and log("),
    )
    with pytest.raises(fc.InputError):
        fc.load(path).predict(1, covariates={"treatment": "placebo", "baseline": 9, "age": 30})
    assert not marker.exists()


@pytest.mark.parametrize("name", ["cgd", "map"])
def test_version_1_files_still_predict_what_they_did(name):
    """data/make_version_1.py wrote the files and the answers. Never rewrite them."""
    answers = json.loads((DATA / "version_1.json").read_text())[name]
    fit = fc.load(DATA / f"version_1_{name}.femcount")
    found = fit.predict(answers["points"], covariates=answers["covariates"])
    assert_allclose(found, answers["predictions"], rtol=1e-8)
    assert_allclose(fit.integral(), answers["integral"], rtol=1e-4)
    assert fit.check()["convergence"].ok and "converged" in fit.summary()


def test_a_fit_is_immutable(epil):
    with pytest.raises(FrozenInstanceError):
        epil.tau = 0
    before = epil.fitted()
    epil.fitted()[:] = 0
    assert before.any() and (epil.fitted() == before).all()


def test_fits_and_loading_import_no_plotting():
    code = (
        "import sys, femcount; femcount.fit, femcount.load; sys.exit('matplotlib' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
