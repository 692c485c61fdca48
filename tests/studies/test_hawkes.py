import pandas as pd
import pytest

from femcount.hawkes import HawkesFit
from femcount.studies import reproduce
from femcount.studies.hawkes import calibration

POOLED = "Coverage over all settings lies between 0.93 and 0.97, apart from sampling error"


def verdicts(folder):
    return pd.read_csv(folder / "checks.csv").set_index("claim")["met"]


def test_the_study_meets_its_checks_and_judges_no_share_of_two_samples(tmp_path):
    page = reproduce("hawkes", tmp_path, samples=2, workers=1)
    met = verdicts(tmp_path)
    is_share = met.index.str.contains("Coverage|p < 0.05")
    assert met[is_share].tolist() == ["not judged"] * 3
    assert set(met[~is_share]) == {"yes"} and len(met) >= 20
    assert pd.read_csv(tmp_path / "failures.csv").empty
    assert page.read_text(encoding="utf-8").count("<img") == 6


@pytest.mark.parametrize(("level", "verdict"), [(0.95, "yes"), (0.6, "NO")])
def test_coverage_is_met_by_the_fits_intervals_and_not_by_narrower_ones(
    level, verdict, tmp_path, monkeypatch
):
    parameters = HawkesFit.parameters
    monkeypatch.setattr(HawkesFit, "parameters", lambda fit: parameters(fit, level))
    monkeypatch.setattr(calibration, "_STEADY", calibration._STEADY[:3])  # the quickest to fit
    reproduce("hawkes", tmp_path, samples=14, workers=1, parts="coverage")
    assert verdicts(tmp_path)[POOLED] == verdict
