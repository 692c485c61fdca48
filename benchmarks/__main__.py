"""Run the benchmarks and print their results as Markdown: python -m benchmarks [PART ...]."""

import argparse
import os
import platform
import warnings
from importlib import import_module
from importlib.metadata import version
from shutil import which

import femcount as fc
from benchmarks.harness import peer

# name: heading, module, functions
PARTS = {
    "patterns": ("Point patterns", "against_peers", ["patterns"]),
    "simulated": ("Error against a known truth", "simulated", ["counties", "horseshoe"]),
    "adaptive": ("Adaptive weights", "adaptive", ["truths", "patterns"]),
    "counts": ("Time for counts", "against_peers", ["pennsylvania", "intervals"]),
    "scale": ("Scale", "scaling", ["large_meshes", "growth", "prediction"]),
    "space-time": ("Space and time", "space_time", ["real", "truths", "forecasts", "scale"]),
    "nation": ("National data", "waiting", ["counties", "thefts", "cores"]),
    "waiting": ("Commands", "waiting", ["commands", "misfit"]),
    "thesis": ("The thesis's study", "waiting", ["thesis"]),
    "start": ("Start-up", "against_peers", ["start_up"]),
    "lgcp": ("Log-Gaussian Cox integration", "lgcp_speed", ["run"]),
    "bernstein": ("Bernstein-Dirichlet sampling", "bernstein_speed", ["run"]),
    "hawkes": ("Hawkes processes", "hawkes_speed", ["run"]),
}


def setting() -> str:
    packages = [f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "cvxopt")]
    if which("Rscript"):
        packages += [f"{name} {value}" for name, value in peer("versions").iloc[0].items()]
    machine = f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"
    return f"{machine}; {', '.join(packages)}."


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", fc.DataWarning)
    print(setting())
    for heading, module, functions in map(PARTS.get, chosen):
        print(f"\n### {heading}\n\n| work | measured |\n|---|---|")
        for function in functions:
            for row in getattr(import_module(f"benchmarks.{module}"), function)():
                print(f"| {row.work} | {row.measured} |", flush=True)


if __name__ == "__main__":
    main()
