"""Curves, seasons and varying coefficients beside mgcv: python -m benchmarks.terms [SAMPLES].

Both programs fit the same counts, by REML. mgcv gets each interval's midpoint or each region's
centroid, and bases large enough not to limit it.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

import femcount as fc
from benchmarks.harness import peer

Function = Callable[[np.ndarray], np.ndarray]

CURVES: dict[str, Function] = {
    "wave": lambda x: 0.5 * np.sin(2 * np.pi * x),
    "bump": lambda x: 0.8 * np.exp(-(((x - 0.35) / 0.08) ** 2) / 2),
    "levelling off": lambda x: -np.exp(-5 * x),
    "line": lambda x: 0.6 * x,
    "flat": lambda x: 0 * x,
}
MAPS: dict[str, Function] = {
    "hill": lambda s: 0.6 * np.exp(-((s - [0.3, 0.6]) ** 2).sum(axis=1) / 0.1),
    "flat": lambda s: 0.3 + 0 * s[:, 0],
}
_SUBJECTS, _VISITS, _SIDE, _STRATA = 100, 20, 10, 4
_GRID = (np.arange(50) + 0.5) / 50


@dataclass(frozen=True)
class Case:
    """`table` has mgcv's columns and the `mean`. `at` and `truth` are where the term is judged."""

    term: str
    formula: str
    table: pd.DataFrame
    options: dict
    at: pd.DataFrame
    truth: np.ndarray


def _visits() -> pd.DataFrame:
    people = pd.DataFrame({"x": (np.arange(_SUBJECTS) + 0.5) / _SUBJECTS})
    people["z"] = np.arange(_SUBJECTS) % 2
    table = people.merge(pd.DataFrame({"start": np.arange(_VISITS) / _VISITS}), how="cross")
    return table.assign(stop=table["start"] + 1 / _VISITS, t=table["start"] + 0.5 / _VISITS)


def _mean_over(table: pd.DataFrame, log_rate: Function) -> np.ndarray:
    shares = (np.arange(20) + 0.5) / 20
    times = [table["start"] + share * (table["stop"] - table["start"]) for share in shares]
    return np.mean([np.exp(log_rate(time.to_numpy())) for time in times], axis=0)


def curve(truth: Function) -> Case:
    table = _visits()
    table["mean"] = 0.5 * _mean_over(table, lambda t: np.sin(3 * t) / 2 + truth(table["x"]))
    centred, at = truth(_GRID) - truth(table["x"]).mean(), pd.DataFrame({"x": _GRID})
    return Case("s(x)", "s(x, k=20) + s(t, k=15)", table, {}, at, centred)


def in_time(truth: Function) -> Case:
    table = _visits()
    table["mean"] = 0.5 * _mean_over(table, lambda t: np.sin(3 * t) / 2 + table["z"] * truth(t))
    at = pd.DataFrame({"t": _GRID, "z": 1})
    return Case("varying(z)", "s(t, by=z, k=15) + s(t, k=15)", table, {}, at, truth(_GRID))


def season(truth: Function) -> Case:
    table = pd.DataFrame({"start": np.arange(260) / 52, "stop": np.arange(1, 261) / 52})
    table["t"] = table["start"] + 1 / 104
    table["phase"] = table["t"] % 1
    table["mean"] = 5 * _mean_over(table, lambda t: np.sin(t) / 3 + truth(t % 1))
    formula, centred = 's(phase, bs="cc", k=20) + s(t)', truth(_GRID) - truth(_GRID).mean()
    return Case("season(1)", formula, table, {}, pd.DataFrame({"phase": _GRID}), centred)


def on_map(truth: Function) -> Case:
    corners = np.indices((_SIDE, _SIDE)).reshape(2, -1).T / _SIDE
    regions = dict(enumerate(shapely.box(*corners.T, *(corners + 1 / _SIDE).T)))
    table = pd.DataFrame(corners + 0.5 / _SIDE, columns=["u", "v"]).rename_axis("id").reset_index()
    table = table.merge(pd.DataFrame({"z": np.linspace(-1, 1, _STRATA)}), how="cross")
    within = ((np.indices((6, 6)).reshape(2, -1).T + 0.5) / 6 - 0.5) / _SIDE
    places = [table[["u", "v"]].to_numpy() + step for step in within]
    logs = [np.sin(3 * s[:, 0]) * s[:, 1] / 2 + table["z"] * truth(s) for s in places]
    table["mean"] = 10 * np.exp(logs).mean(axis=0)
    at = table.query("z == 1")[["u", "v", "z"]]
    formula, options = "s(u, v, by=z, k=30) + s(u, v, k=30)", {"regions": regions, "region": "id"}
    return Case("varying(z)", formula, table, options, at, truth(at[["u", "v"]].to_numpy()))


def judge(case: Case, samples: int, seed: int) -> dict[str, str]:
    counts = np.random.default_rng(seed).poisson(case.table["mean"], (samples, len(case.table)))
    options, places = (
        case.options or {"start": "start", "stop": "stop"},
        case.at.drop(columns="z", errors="ignore"),
    )
    errors, covered, p = [], [], []
    for count in counts:
        data = fc.PanelCounts(case.table.assign(n=count), count="n", **options)
        fit = fc.fit(data, case.term)
        effect = fit.effect(case.term, places.to_numpy().squeeze())
        errors.append(np.mean((effect["estimate"] - case.truth) ** 2))
        covered.append(((effect["lower"] <= case.truth) & (case.truth <= effect["upper"])).mean())
        p.append(fit.terms.loc[case.term, "p"])
    tables = {"table": case.table, "at": case.at, "counts": pd.DataFrame(counts.T)}
    theirs = peer("term", formula=pd.DataFrame({"text": [case.formula]}), **tables).to_numpy().T
    ours, mgcv = np.sqrt([np.mean(errors), np.mean((theirs - case.truth) ** 2)])
    return {
        "RMSE": f"{ours:.4f}",
        "mgcv": f"{mgcv:.4f}",
        "ratio": f"{ours / mgcv:.3f}",
        "coverage": f"{100 * np.mean(covered):.1f}",
        "p < 0.05": f"{100 * np.mean(np.array(p) < 0.05):.0f}",
    }


def main(samples: int = 100) -> None:
    warnings.simplefilter("ignore", fc.DataWarning)
    plan = [("s(x)", curve, CURVES), ("varying, in time", in_time, CURVES)]
    plan += [("season", season, {name: CURVES[name] for name in ("wave", "bump", "flat")})]
    plan += [("varying, on a map", on_map, MAPS)]
    print("| term | truth | RMSE | mgcv | ratio | coverage | p < 0.05 |\n" + "|---" * 7 + "|")
    for seed, (term, make, truths) in enumerate(plan):
        for name, truth in truths.items():
            figures = judge(make(truth), samples // 4 if make is on_map else samples, seed)
            print(f"| {' | '.join([term, name, *figures.values()])} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
