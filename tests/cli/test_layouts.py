"""The flags of each layout reach the data classes as the library's arguments would."""

import shlex

import pandas as pd
import pytest

import femcount as fc
from femcount.cli import main

WEEKS = "year,week,n\n2020,52,3\n2020,53,5\n2021,1,9\n"
CLOCK = "day,clock\n2020-01-01,06:00\n2020-01-02,18:00\n"


@pytest.mark.parametrize(
    ("text", "line", "counts", "length"),
    [
        (WEEKS, "fit-counts --time year week --count n", [3, 5, 9], 21),
        (WEEKS, "fit-counts --time year,week --count n --cumulative", [3, 2, 4], 21),
        ("t,n\n1,12\n2,*\n", "fit-counts --time t --count n --suppressed 1 9", [12, 5], 2),
        ("t,n\n1,12\n2,<5\n", "fit-counts --time t --count n --missing censor", [12, 2], 2),
        ("t,n\n1,3\n5,4\n", "fit-counts --coords t --count n --domain 0 6", [3, 4], 6),
        (
            CLOCK,
            "fit-events --time day clock --start 2020-01-01 --stop 2020-01-02 --inclusive",
            [2],
            2,
        ),
        ("t\n3\n4\n", "fit-events --time t --start 2 --stop 9", [2], 7),
        ("id,t,s\n1,2,1\n1,5,0\n", "fit-events --subject id --stop t --status s", [1, 0], 5),
    ],
)
def test_a_layouts_flags_give_its_data(text, line, counts, length, tmp_path, monkeypatch):
    fitted = []

    def keep(data):
        fitted.append(data._observations)
        raise KeyboardInterrupt

    monkeypatch.setattr(fc, "fit", keep)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "table.csv").write_text(text)
    command, *flags = shlex.split(line)
    main([command, "table.csv", *flags, "--traceback"])
    (data,) = fitted
    assert (data.count.tolist(), data.domain[1] - data.domain[0]) == (counts, length)


def test_a_standard_adds_the_table_of_regions(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text("t,age,n,pop\n1,a,4,100\n1,b,9,50\n2,a,6,200\n2,b,8,80\n")
    (tmp_path / "standard.csv").write_text("age,weight\na,3\nb,1\n")
    flags = "--time t --count n --exposure pop --mesh 1 --delta 1 --standard standard.csv --out out"
    monkeypatch.setattr(fc.Fit, "report", lambda self, path: path.touch())  # which takes seconds
    main(["fit-counts", "in.csv", *flags.split()])
    rates = pd.read_csv("out/regions.csv")["raw_direct_rate"]
    assert rates.tolist() == pytest.approx([7500, 4750])
