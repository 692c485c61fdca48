import pandas as pd

from femcount.studies import reproduce


def test_the_study_meets_its_checks(tmp_path):
    page = reproduce("hawkes", tmp_path, samples=2, workers=1)
    checks = pd.read_csv(tmp_path / "checks.csv")
    assert len(checks) >= 19
    assert checks.claim[checks.met != "yes"].tolist() == []
    assert pd.read_csv(tmp_path / "failures.csv").empty
    assert page.read_text(encoding="utf-8").count("<img") == 6
