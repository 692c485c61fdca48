"""Held-out scores beside the core's: python -m benchmarks.bernstein_patterns"""

import warnings

import femcount as fc
from benchmarks.patterns import PATTERNS, held_out_score, load

METHODS = {
    "density model": fc.bernstein.fit,
    "intensity model": lambda data: fc.bernstein.fit(data, model="intensity"),
    "`fc.fit`": fc.fit,
}


def main() -> None:
    warnings.simplefilter("ignore", fc.ConvergenceWarning)  # the table marks those fits
    print(f"| pattern | events | mean K | {' | '.join(METHODS)} |")
    print("|---|" + "---:|" * (len(METHODS) + 2))
    for name in PATTERNS:
        train, test, window = load(name)
        fits = [method(fc.Events(train, domain=window)) for method in METHODS.values()]
        scores = [
            f"{held_out_score(fit.intensity, train, test, window):.3f}" + " †" * (not fit.converged)
            for fit in fits
        ]
        order = fits[0].coef.loc["order", "estimate"]
        print(f"| {name} | {len(train):,} | {order:.0f} | {' | '.join(scores)} |", flush=True)
    print("\n† did not converge")


if __name__ == "__main__":
    main()
