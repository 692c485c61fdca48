import zlib

import numpy as np
import pytest

import femcount as fc


def wave(t):
    return 8 * (1 + 0.8 * np.sin(t / 8))


def events(excitation, seed, background=wave, decay=20):
    times = fc.hawkes.simulate_events(
        (0, 100), background=background, excitation=excitation, decay=decay, seed=seed
    ).time.to_numpy()
    return fc.Events(times, domain=(0, 100))


@pytest.mark.parametrize("seed", range(3))
def test_a_trend_passes_for_contagion_only_under_a_constant_background(seed):
    data = events(0, seed)
    constant, smooth = fc.hawkes.fit(data), fc.hawkes.fit(data, background="smooth")
    assert constant.branching_ratio > 0.6
    assert smooth.branching_ratio < 0.1
    assert smooth.converged


def test_contagion_on_top_of_a_trend_is_recovered():
    fit = fc.hawkes.fit(events(8, 0), background="smooth")
    grid = np.linspace(0, 100, 101)
    table, ratio = fit.background(grid), fit.parameters().loc["branching_ratio"]
    assert abs(ratio.estimate - 0.4) < 2.5 * ratio.se < 0.15
    assert ((table.lower < wave(grid)) & (wave(grid) < table.upper)).mean() > 0.85


def test_a_steady_process_keeps_its_branching_ratio(series):
    smooth = fc.hawkes.fit(series, background="smooth")
    assert smooth.branching_ratio == pytest.approx(fc.hawkes.fit(series).branching_ratio, abs=0.03)
    assert smooth.edf < 7


@pytest.mark.parametrize(("delta", "tolerance"), [(50.0, 1e-5), (None, 0.01)])
def test_without_excitation_it_is_the_core_fit(delta, tolerance):
    data, grid = events(0, 0), np.linspace(0, 100, 21)
    core = fc.fit(data, delta=delta, mesh=30)
    fit = fc.hawkes.fit(data, background="smooth", fixed={"excitation": 0}, delta=delta, mesh=30)
    np.testing.assert_allclose(fit.predict(grid), core.predict(grid), rtol=tolerance)
    assert (fit.edf, fit.loglik) == pytest.approx((core.edf, core.loglik), rel=tolerance)


def test_the_mesh_is_refined_for_a_short_season():
    data = events(0, 0, lambda t: 20 * (1 + 0.9 * np.sin(t)))
    fit = fc.hawkes.fit(data, background="smooth", fixed={"decay": 20})
    assert len(fit.mesh) > 40
    assert fit.branching_ratio < 0.1


def test_a_vanishing_background_does_not_win_by_being_unknown():
    """Here excitation can explain nearly every event, which leaves the level and slope free."""
    seeds = np.random.SeedSequence(0, spawn_key=(zlib.crc32(b"trend example"), 0))
    times = fc.hawkes.simulate_events(
        (0, 1000),
        background=lambda t: 1 + 0.8 * np.sin(4 * np.pi * t / 1000),
        excitation=0,
        decay=2,
        seed=np.random.default_rng(seeds),
    ).time.to_numpy()
    fit = fc.hawkes.fit(fc.Events(times, domain=(0, 1000)), background="smooth")
    assert fit.branching_ratio < 0.1
