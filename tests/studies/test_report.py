import pandas as pd
import pytest

import femcount as fc
from femcount.studies import reproduce
from femcount.studies.report import panels
from femcount.studies.runner import Run
from femcount.studies.study import Study


def broken(_, generator):
    raise ValueError("no <luck>")


def working(run, report):
    report.table("numbers", pd.DataFrame({"a|b": [1.5, None]}), "Numbers.", headline=True)
    report.table("long", pd.DataFrame({"hidden": [1]}), "More.", show=False)
    report.figure("picture", panels(size=(1, 1))[0], "A picture.")
    report.check("The mean", 6.6, 7.25, met=False)


def failing(run, report):
    run.simulate("doomed", broken, None, 3)["x"]


def stopped(run, report):
    raise KeyboardInterrupt


STUDY = Study("Title", "Words.", {"failing": failing, "working": working, "stopped": stopped})


def test_a_part_writes_its_tables_figures_and_checks(tmp_path):
    STUDY.perform(["working"], Run(tmp_path))
    html, summary = ((tmp_path / name).read_text("utf-8") for name in ("index.html", "summary.md"))
    assert pd.read_csv(tmp_path / "long.csv").to_dict("list") == {"hidden": [1]}
    assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")
    assert "data:image/png" in html and "a|b" in html and "hidden" not in html
    assert "| The mean | 6.6 | 7.25 | NO |" in summary
    assert "| a\\|b |\n| ---: |\n| 1.5 |\n|  |" in summary


def test_failures_are_shown_and_the_other_parts_run(tmp_path):
    STUDY.perform(["failing", "working"], Run(tmp_path))
    assert list(pd.read_csv(tmp_path / "failures.csv")["sample"]) == [0, 1, 2]
    html = (tmp_path / "index.html").read_text("utf-8")
    assert "Failures: 3." in html and "no &lt;luck&gt;" in html and "A picture." in html


def test_an_interrupted_page_says_what_is_missing(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        STUDY.perform(["working", "stopped"], Run(tmp_path))
    assert "Not finished: stopped." in (tmp_path / "index.html").read_text("utf-8")


def test_parts_run_once_and_in_the_papers_order():
    assert STUDY.chosen(["working", "failing", "working"]) == ["failing", "working"]
    assert STUDY.chosen("working") == ["working"]
    assert STUDY.chosen(None) == list(STUDY.parts)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"study": "theses"}, "thesis"),
        ({"parts": ["grid"]}, "grids"),
        ({"samples": 1}, "at least 2"),
        ({"workers": 0}, "workers"),
        ({"seed": None}, "seed"),
        ({"workers": 2, "scheduler": "x"}, "its own workers"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(fc.InputError, match=message):
        reproduce(**{"study": "thesis", "out": tmp_path / "out", **options})
    assert not (tmp_path / "out").exists()
