"""Estimate where and when events happen, by penalised likelihood on finite elements."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from femcount.caches import provide_cache_folders
from femcount.errors import ConvergenceWarning, DataWarning, InputError

if TYPE_CHECKING:
    from femcount import bernstein, datasets, hawkes, lgcp, nonlinear, studies
    from femcount.api import fit
    from femcount.data.counts import PanelCounts
    from femcount.data.events import Events
    from femcount.elements.penalties import OperatorPenalty
    from femcount.elements.space import Space
    from femcount.geometry.mesh import Mesh
    from femcount.loading import load
    from femcount.reading.raster import Raster
    from femcount.results.fit import Fit
    from femcount.results.relative_risk import RelativeRisk
    from femcount.risk import relative_risk
    from femcount.simulating import simulate_counts, simulate_events

__version__ = "0.1.0"

provide_cache_folders()

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "Events",
    "Fit",
    "InputError",
    "Mesh",
    "OperatorPenalty",
    "PanelCounts",
    "Raster",
    "RelativeRisk",
    "Space",
    "bernstein",
    "datasets",
    "fit",
    "hawkes",
    "lgcp",
    "load",
    "nonlinear",
    "relative_risk",
    "simulate_counts",
    "simulate_events",
    "studies",
]

# Names are imported on first use, so that `import femcount` and `femcount --help` are instant.
_HOMES = {
    "Events": "data.events",
    "Fit": "results.fit",
    "Mesh": "geometry.mesh",
    "OperatorPenalty": "elements.penalties",
    "PanelCounts": "data.counts",
    "Raster": "reading.raster",
    "RelativeRisk": "results.relative_risk",
    "Space": "elements.space",
    "fit": "api",
    "load": "loading",
    "relative_risk": "risk",
    "simulate_counts": "simulating",
    "simulate_events": "simulating",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"femcount.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"femcount.{name}")
    raise AttributeError(f"module 'femcount' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
