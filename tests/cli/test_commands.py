import re
import shlex
import shutil
import signal
import sys
import types
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import femcount as fc
from femcount import datasets
from femcount.cli import main

ROOT = Path(__file__).parents[2]
FILES = {"coefficients.csv", "fitted.csv", "surface.png", "report.html", "map.html", "fit.femcount"}
VISITS = "fit-counts epil/visits.csv --start start --stop stop --count seizures --subject id"


def run(line):
    return main(shlex.split(line))


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.fixture(scope="module")
def documented(tmp_path_factory):
    """A copy of the data sets, in which the manual's examples have been run."""
    folder = shutil.copytree(ROOT / "datasets", tmp_path_factory.mktemp("manual") / "datasets")
    manual = (ROOT / "docs" / "command.md").read_text(encoding="utf-8").replace("\\\n", "")
    blocks = "".join(re.findall(r"```sh\n(.*?)```", manual, re.DOTALL))
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        # Reports are slow to draw. The test with dates writes a real one.
        patch.setattr(fc.Fit, "report", lambda fit, path: path.touch())
        for line in re.findall(r"^femcount (.*)", blocks, re.MULTILINE):
            assert run(f"{line} --traceback") == 0
    return folder


@pytest.fixture(autouse=True)
def in_documented(documented, monkeypatch):
    monkeypatch.chdir(documented)


def test_the_demo_prints_two_summaries_and_draws_two_maps(tmp_path, capsys):
    assert main(["demo", "--out", str(tmp_path)]) == 0
    assert capsys.readouterr().out.count("edf") >= 2
    pictures = contents(tmp_path)
    assert set(pictures) == {"nc_sids.png", "gorillas.png"}
    assert all(picture.startswith(b"\x89PNG") for picture in pictures.values())


@pytest.mark.parametrize("out", ["sids", "seizures", "trees", "infections"])
def test_a_fit_writes_all_its_files(out):
    assert set(contents(out)) >= FILES


def test_the_pages_are_the_same_on_one_core_and_on_two(monkeypatch):
    for cores in "12":
        monkeypatch.setenv("FEMCOUNT_THREADS", cores)
        assert run(f"{VISITS} --out cores-{cores}") == 0
    one, two = contents("cores-1"), contents("cores-2")
    assert set(one) == set(two) == FILES and one["report.html"].count(b"<img") > 4
    assert all(one[name] == two[name] for name in ("surface.png", "report.html", "map.html"))


def test_coefficients_are_those_of_glm_nb():
    # MASS::glm.nb(y ~ trt + log(base) + log(age)) on each patient's total.
    table = pd.read_csv("seizures/coefficients.csv", index_col="term")
    assert table.estimate.to_numpy() == pytest.approx([-0.26168, 1.03674, 0.32117], abs=1e-3)
    assert table.rate_ratio["treatment[T.progabide]"] == pytest.approx(0.76976, abs=1e-3)


def test_fitted_counts_stand_beside_their_rows():
    table, given = pd.read_csv("sids/fitted.csv"), pd.read_csv("nc_sids/counts.csv")
    assert table.county.tolist() == given.county.tolist()
    assert table.observed.tolist() == given.deaths.tolist()
    assert table.fitted.sum() == pytest.approx(667, rel=1e-3)


def test_fitted_events_include_subjects_without_any():
    table = pd.read_csv("infections/fitted.csv")
    assert (len(table), table.observed.sum(), table.observed.min()) == (128, 76, 0)


def test_predictions_are_those_of_the_library():
    at_trees = fc.load("trees/fit.femcount").intensity(datasets.bei().table)
    assert pd.read_csv("trees/predictions.csv").estimate.to_numpy() == pytest.approx(at_trees)
    counties = datasets.nc_sids().map
    means = (
        fc.load("sids/fit.femcount")
        .integral(counties, aggregate="mean", covariates="average")
        .estimate
    )
    rates = pd.read_csv("sids/rates.csv")
    assert rates.county.tolist() == counties.county.tolist()
    assert rates.estimate.to_numpy() == pytest.approx(means.to_numpy(), rel=1e-4)


def test_predicting_the_data_with_their_covariates_gives_the_fitted_counts():
    assert run("predict seizures --regions epil/visits.csv --covariates table --out own.csv") == 0
    fitted = pd.read_csv("seizures/fitted.csv").fitted.to_numpy()
    assert pd.read_csv("own.csv").estimate.to_numpy() == pytest.approx(fitted, rel=1e-4)


def test_an_exposure_multiplies_and_the_reference_category_is_announced(capsys):
    Path("weeks.csv").write_text("week;people\n3;1\n3;2,5\n")
    assert run("predict seizures --at weeks.csv --coords week --exposure people --out w.csv") == 0
    one, more = pd.read_csv("w.csv").estimate
    assert more == pytest.approx(2.5 * one)
    assert "reference categories" in capsys.readouterr().out


def test_dates_go_in_and_come_out():
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(1, 360, 6), "D")
    pd.DataFrame({"Onset": days.strftime("%d/%m/%Y")}).to_csv("onsets.csv", index=False)
    assert run("fit-events onsets.csv --coords onset --domain 2020-01-01 2021-01-01 --out d") == 0
    assert "<html" in Path("d/report.html").read_text(encoding="utf-8")
    Path("year.csv").write_text("start,stop\n01/01/2020,01/01/2021\n")
    assert run("predict d --regions year.csv --dayfirst --out d") == 0
    assert pd.read_csv("d/predictions.csv").estimate[0] == pytest.approx(60, rel=1e-3)


def test_input_text_cannot_become_a_spreadsheet_formula():
    Path("sites.csv").write_text("x,y,=name,estimate\n10,20,=1+1,-3\n30,40,@SUM(A1),-4\n")
    assert run("predict trees --at sites.csv --out guarded.csv") == 0
    table = pd.read_csv("guarded.csv")
    assert table["'=name"].tolist() == ["'=1+1", "'@SUM(A1)"]
    assert table.input_estimate.tolist() == [-3, -4]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit-counts absent.csv --count n --start a --stop b", "absent.csv"),
        (VISITS.replace("seizures", "seizure"), "Did you mean 'seizures'"),
        (f"{VISITS} --covariates 'log(seizures)'", "not finite in rows"),
        ("fit-events coal/disasters.csv --domain 1900,1963", "--outside drop"),
        ("fit-events bei/trees.csv --domain 0 0 1000", "X0 Y0 X1 Y1"),
        ("fit-events bei/trees.csv --domain 0 0 1000 500 --field a=b a=c", "Two fields"),
        ("fit-events bei/trees.csv --domain bei/window.wkt --mesh 9999999999", "ask for fewer"),
        ("predict coal/disasters.csv --at bei/trees.csv", "disasters.csv"),
        ("predict seizures --at cgd/infections.csv --coords day --covariates table", "treatment"),
        ("predict trees --at bei/trees.csv --aggregate mean", "applies to --regions"),
    ],
)
def test_bad_input_exits_2_and_leaves_earlier_results(line, message, capsys):
    earlier = contents("seizures")
    assert run(f"{line} --out seizures") == 2
    assert re.search(f"femcount: error: .*({message})", capsys.readouterr().err)
    assert contents("seizures") == earlier


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_while_writing_leaves_earlier_results(number, monkeypatch):
    monkeypatch.setattr(fc.Fit, "report", lambda *_: signal.raise_signal(number))
    earlier = contents("seizures")
    assert run(f"{VISITS} --out seizures") == 130
    assert contents("seizures") == earlier


def test_reproduce_passes_on_the_flags_that_were_given(monkeypatch):
    calls = []
    studies = types.SimpleNamespace(reproduce=lambda *args, **flags: calls.append((args, flags)))
    monkeypatch.setitem(sys.modules, "femcount.studies", studies)
    monkeypatch.setitem(vars(fc), "studies", studies)
    assert run("reproduce thesis one two --samples 5 --seed 0") == 0
    flags = {"parts": ["one", "two"], "samples": 5, "seed": 0}
    assert calls == [(("thesis", Path("femcount-results/thesis")), flags)]


def test_the_pages_flags_reach_map_html(tmp_path):
    table, out = tmp_path / "times.csv", tmp_path / "out"
    table.write_text("time\n1.2345\n4.5\n7.25\n")
    flags = ["--domain", "0", "10", "--mesh", "2", "--delta", "1", "--show-events"]
    assert main(["fit-events", str(table), *flags, "--out", str(out)]) == 0
    assert '"events":[1.2345,4.5,7.25]' in (out / "map.html").read_text(encoding="utf-8")
