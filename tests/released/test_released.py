"""Older files open as they were, and the first release's estimates still hold."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import femcount as fc

CASES = runpy.run_path(str(Path(__file__).with_name("cases.py")))
DATA = CASES["DATA"]


def frozen(file, name):
    case = json.loads((DATA / f"{file}.json").read_text())[name]
    return case["points"], case["answers"]


def opened(path):
    return fc.load(path, {"log_intensity": CASES["step"]} if "nonlinear" in path.name else None)


@pytest.mark.parametrize(
    ("version", "name"), [(version, name) for version, of in CASES["FILES"].items() for name in of]
)
def test_an_older_file_answers_as_it_did_and_so_does_its_copy(version, name, tmp_path):
    points, expected = frozen(f"version_{version}", name)
    old = opened(DATA / f"version_{version}_{name}.femcount")
    old.save(tmp_path / name)
    for fit in (old, opened(tmp_path / name)):
        found = CASES["answers"](fit, points)
        for question, answer in expected.items():
            assert_allclose(found[question], answer, rtol=1e-6, atol=1e-9, err_msg=question)
        assert fit.summary() == old.summary()


@pytest.mark.filterwarnings("ignore::femcount.DataWarning", "ignore:The mesh stopped")
@pytest.mark.parametrize("name", CASES["FITTED"])
def test_estimates_stay_within_a_twentieth_of_a_standard_error(name):
    points, expected = frozen("estimates", name)
    found = CASES["estimates"](CASES["FITTED"][name](), points)
    for question, table in expected.items():
        if table:
            (estimate, se), now = np.array(table).T[:2], np.array(found[question]).T
            assert (np.abs(now[0] - estimate) <= se / 20).all(), question
            # The error of a range is a multiple of the range, which may be known to a factor of 10.
            if question != "parameters":
                assert_allclose(now[1], se, rtol=0.05, err_msg=question)
