from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import femcount as fc
from femcount.engine import ascent


def flagged(fit):
    return [finding.topic for finding in fit.check().findings if not finding.ok]


def test_sound_fits_pass(coal, ring, cgd):
    for fit in (coal, ring, cgd):
        assert fit.check().ok and "LOOK" not in str(fit.check())


def test_overdispersed_counts_are_told_the_remedy():
    check = fc.fit(fc.datasets.epil().data, mesh=4).check()
    assert not check.ok and 'family="negbin"' in check["dispersion"].text


def test_variation_within_subjects_is_found_despite_the_frailty(epil):
    assert flagged(epil) == ["Dispersion"] and "sandwich" in str(epil.check())


def test_repeated_events_count_as_overdispersed():
    times = np.repeat(np.random.default_rng(0).uniform(0, 1, 150), 4)
    assert flagged(fc.fit(fc.Events(times, (0, 1)), mesh=10, delta=1)) == ["Dispersion"]


def test_a_mesh_too_coarse_for_the_data_is_told_a_finer_one():
    events = fc.simulate_events(lambda t: 3000 * np.exp(np.sin(20 * t)), (0, 1), seed=0)
    coarse, fine = (fc.fit(fc.Events(events, (0, 1)), mesh=cells) for cells in (8, 100))
    assert "mesh=32" in coarse.check()["mesh"].text and fine.check()["mesh"].ok


def test_weights_at_their_bounds_are_reported(epil):
    assert "upper bound" in epil.check()["smoothing"].text
    table = pd.DataFrame({"start": range(12), "stop": range(1, 13), "n": [10**7, 0, 0] * 4})
    fit = fc.fit(fc.PanelCounts(table, start="start", stop="stop", count="n"), mesh=12)
    assert "Smoothing" in flagged(fit) and "lower bound" in str(fit.check())


def test_an_inaccurate_quadrature_is_reported(coal):
    accuracy = replace(coal._accuracy, quadrature_error=0.07, quadrature_settled=False)
    finding = replace(coal, _accuracy=accuracy).check()["quadrature"]
    assert not finding.ok and "7%" in finding.text


def test_a_fit_cut_short_says_so_everywhere(monkeypatch, tmp_path):
    monkeypatch.setattr(ascent, "MAX_STEPS", 1)
    with pytest.warns(fc.ConvergenceWarning):
        fc.fit(fc.datasets.coal().data, mesh=10, delta=1).save(tmp_path / "fit.femcount")
    fit = fc.load(tmp_path / "fit.femcount")
    assert not fit.converged and "Convergence" in flagged(fit) and "NOT CONVERGED" in fit.summary()
    assert "did not converge" in fit.plot().texts[0].get_text()


def test_the_summary_gives_units_ratios_and_the_readers_notes(sids, epil):
    assert "2.02 deaths per 1,000 births" in sids.summary()
    ratio = np.exp(epil.coef.loc["log(baseline)", "upper"])
    assert f"{ratio:.4g}" in epil.summary() and "95% from 0.179 to 0.418" in epil.summary()
    with pytest.warns(fc.DataWarning):
        data = fc.Events([0.2, 0.5, 0.6, 3.0], (0, 1), outside="drop")
    assert data._observations.notes[0] in " ".join(fc.fit(data, mesh=4).summary().split())
