"""The size and power of the test of tau on a map: python -m benchmarks.tau_test [SAMPLES].

Each of 8 x 8 squares has one count, of about 60, with a gamma frailty of its own. The fits are
Poisson, with the default settings.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import shapely

import femcount as fc

_SIDE = 8
TRUTHS = {"flat": lambda x: 0 * x, "wave": lambda x: 0.5 * np.sin(x / 1.5)}
TAUS = (0, 0.01, 0.02, 0.05)


def rejected(truth: str, tau: float, samples: int, seed: int) -> float:
    corners = np.indices((_SIDE, _SIDE)).reshape(2, -1).T
    squares = dict(enumerate(shapely.box(*corners.T, *(corners + 1).T)))
    within = corners[:, :1] + (np.arange(50) + 0.5) / 50
    mean, rng = 60 * np.exp(TRUTHS[truth](within)).mean(axis=1), np.random.default_rng(seed)
    p = []
    for _ in range(samples):
        frailty = rng.gamma(1 / tau, tau, len(mean)) if tau else 1
        table = pd.DataFrame({"id": list(squares), "n": rng.poisson(mean * frailty)})
        p.append(fc.fit(fc.PanelCounts(table, squares, region="id", count="n")).tau_test()["p"])
    return float(np.mean(np.array(p) < 0.05))


def main(samples: int = 100) -> None:
    warnings.simplefilter("ignore", fc.DataWarning)
    print("| truth | " + " | ".join(f"τ = {tau}" for tau in TAUS) + " |")
    print("|---" * (len(TAUS) + 1) + "|")
    for row, truth in enumerate(TRUTHS):
        shares = [rejected(truth, tau, samples, 10 * row + k) for k, tau in enumerate(TAUS)]
        print(f"| {truth} | " + " | ".join(f"{100 * x:.0f}" for x in shares) + " |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
