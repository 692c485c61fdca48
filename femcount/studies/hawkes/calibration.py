"""On simulated processes: do the intervals cover, and is a trend told from contagion?"""

import warnings
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from femcount import hawkes
from femcount.data.events import Events
from femcount.errors import DataWarning
from femcount.linalg.types import Array
from femcount.studies.report import StudyReport, panels
from femcount.studies.runner import Run

_TERMS = ("background", "excitation", "decay", "branching ratio")
_BACKGROUNDS = ("constant", "smooth")
# For sampling error. With more, 95% intervals that cover three times in four would pass.
_WIDEST_ALLOWANCE = 0.17


class _Setting(NamedTuple):
    """About `events` events on (0, `_PERIOD`), a share `branching` of them triggered."""

    events: int
    branching: float
    decay: float
    shape: str = "constant"


_PERIOD = 1000.0
_STEADY = (
    _Setting(200, 0.5, 0.5),
    _Setting(1000, 0.2, 2.0),
    _Setting(1000, 0.5, 2.0),
    _Setting(1000, 0.8, 2.0),
    _Setting(5000, 0.5, 2.0),
)
_TRENDS = (
    _Setting(1000, 0.0, 2.0, "wave"),
    _Setting(1000, 0.0, 2.0, "growth"),
    _Setting(1000, 0.4, 2.0, "wave"),
    _Setting(1000, 0.4, 2.0),
)


def coverage(run: Run, report: StudyReport) -> None:
    report.heading("Coverage")
    count, rows = run.size(200, 1000), []
    for index, setting in enumerate(_STEADY):
        covered = np.nanmean(
            run.simulate(f"coverage-{index}", _covers, setting, count)["covered"], axis=0
        )
        labels = {
            "events": setting.events,
            "true ratio": setting.branching,
            "true decay": setting.decay,
        }
        rows.append(labels | dict(zip(_TERMS, covered, strict=True)))
    table = pd.DataFrame(rows)
    caption = f"The share of {count:,} samples on (0, 1000) whose 95% interval covers the truth."
    report.table("coverage", table, caption, headline=True)
    shares = table[list(_TERMS)].to_numpy()
    pooled = shares.mean(axis=0)
    for claim, found, size in (
        ("Coverage lies between 0.93 and 0.97", shares, count),
        ("Coverage over all settings lies between 0.93 and 0.97", pooled, count * len(_STEADY)),
    ):
        report.check(
            f"{claim}, apart from sampling error",
            "",
            f"{found.min():.3f} to {found.max():.3f}",
            _within(found, size, 0.93, 0.97),
        )
    p = run.simulate("no-excitation", _covers, _Setting(1000, 0.0, 1.0), count)["p"]
    false = float(np.mean(p < 0.05))
    claim = "Poisson processes of 1,000 events with p < 0.05"
    report.check(claim, "", false, _within(np.array(false), count, 0, 0.05))


def _within(shares: Array, count: int, low: float, high: float) -> bool | None:
    """Whether shares of `count` samples agree with true ones from `low` to `high`.

    None if they do, but the samples are so few that shares far from those would agree too.
    """
    least, most = stats.binom.ppf([0.001, 0.999], count, [low, high]) / count
    if not least <= shares.min() <= shares.max() <= most:
        return False
    return True if max(low - least, most - high) <= _WIDEST_ALLOWANCE else None


def trend(run: Run, report: StudyReport) -> None:
    report.heading("Trend or contagion")
    count, rows = run.size(20, 100), []
    for index, setting in enumerate(_TRENDS):
        samples = run.simulate(f"trend-{index}", _both_backgrounds, setting, count, batch=10)
        row: dict[str, Any] = {"true background": setting.shape, "true ratio": setting.branching}
        for background in _BACKGROUNDS:
            ratio, _, lower, upper = samples[background].T
            row[f"{background}: median"] = np.nanmedian(ratio)
            row[f"{background}: 90th centile"] = np.nanquantile(ratio, 0.9)
            row[f"{background}: coverage"] = np.mean(
                (lower <= setting.branching) & (setting.branching <= upper)
            )
        rows.append(row)
        if not setting.branching:
            constant, smooth = row["constant: median"], row["smooth: median"]
            claim = f"Branching ratio on a {setting.shape} without excitation: smooth, constant"
            report.check(
                claim, "", f"{smooth:.3f}, {constant:.3f}", smooth < 0.05 and constant > 0.5
            )
    caption = f"The branching ratio under each fitted background: {count} samples of 1,000 events."
    report.table("trend", pd.DataFrame(rows), caption, headline=True)

    data, times = (
        _simulate(_TRENDS[0], run.generator("trend example")),
        np.linspace(0, _PERIOD, 400),
    )
    figure, (axes,) = panels(1, 2, size=(5.5, 3.5), sharey=True)
    for ax, background in zip(axes, _BACKGROUNDS, strict=True):
        fit = _fit(data, background)
        fit.plot(ax=ax)
        ax.plot(times, _background(_TRENDS[0], times), "k--")
        ax.set_title(f"{background} background: branching ratio {fit.branching_ratio:.2f}")
    report.figure(
        "trend", figure, "One Poisson process with a wave in its rate (dashed), fitted both ways."
    )


def _background(setting: _Setting, times: Array) -> Array:
    """A wave varies from 0.2 to 1.8 times its mean, twice; growth is 20-fold."""
    x = times / _PERIOD
    shapes = {
        "constant": np.ones_like(x),
        "wave": 1 + 0.8 * np.sin(4 * np.pi * x),
        "growth": 20**x * np.log(20) / 19,
    }
    return setting.events * (1 - setting.branching) / _PERIOD * shapes[setting.shape]


def _simulate(setting: _Setting, generator: np.random.Generator) -> Events:
    rate: Any = partial(_background, setting)
    times = hawkes.simulate_events(
        (0, _PERIOD),
        background=rate(np.zeros(1))[0] if setting.shape == "constant" else rate,
        excitation=setting.branching * setting.decay,
        decay=setting.decay,
        seed=generator,
    )
    return Events(times, domain=(0, _PERIOD))


def _fit(data: Events, background: str) -> hawkes.HawkesFit:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # some fits are of the wrong model on purpose
        fit = hawkes.fit(data, background=background)
    if not fit.converged:
        raise RuntimeError(f"The fit ended as {fit.status}.")
    return fit


def _covers(setting: _Setting, generator: np.random.Generator) -> dict[str, Any]:
    fit = _fit(_simulate(setting, generator), "constant")
    table = pd.concat([fit.coef, fit.parameters()])
    rate = _background(setting, np.zeros(1))[0]
    truth = np.array([rate, setting.branching * setting.decay, setting.decay, setting.branching])
    covered = (table["lower"] <= truth) & (truth <= table["upper"])
    return {"covered": covered, "p": table.loc["excitation", "p"]}


def _both_backgrounds(setting: _Setting, generator: np.random.Generator) -> dict[str, Any]:
    data = _simulate(setting, generator)
    return {background: _fit(data, background).parameters().iloc[0] for background in _BACKGROUNDS}
