"""Log-Gaussian Cox processes: a Matérn field on linear elements, with the exact mesh integral."""

from femcount.lgcp.api import fit
from femcount.lgcp.mesh_integral import MeshIntegral
from femcount.lgcp.result import LgcpFit
from femcount.lgcp.simulation import simulate_events, simulate_field
from femcount.model.schemes import integration_points

__all__ = [
    "LgcpFit",
    "MeshIntegral",
    "fit",
    "integration_points",
    "simulate_events",
    "simulate_field",
]
