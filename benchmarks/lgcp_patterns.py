"""Held-out scores of the Cox model and of `femcount.fit`, on five real patterns.

python -m benchmarks.lgcp_patterns
"""

import warnings

import pandas as pd

import femcount as fc
from benchmarks.patterns import PATTERNS, held_out_score, load


def run() -> list[dict]:
    rows = []
    for name in PATTERNS:
        train, test, window = load(name)
        data = fc.Events(train, domain=window)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            cox = fc.lgcp.fit(data)
            warned = len(caught) > 0
            fits = {
                "exact": cox,
                "dual": fc.lgcp.fit(data, integration="dual"),
                "core": fc.fit(data),
            }
        scores = {key: held_out_score(f.intensity, train, test, window) for key, f in fits.items()}
        field = {"range": cox.range, "variance": cox.variance, "elements": len(cox.mesh)}
        rows.append({"pattern": name, **scores, **field, "warned": warned})
    return rows


if __name__ == "__main__":
    print(pd.DataFrame(run()).round(3).to_string(index=False))
