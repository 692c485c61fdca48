"""Real data sets, ready to fit: `fc.fit(fc.datasets.gorillas().data)`."""

from femcount.datasets.bundled import (
    bei,
    cgd,
    chorley,
    coal,
    epil,
    gorillas,
    measles,
    meningococcus,
    nc_sids,
)
from femcount.datasets.dataset import Dataset
from femcount.datasets.downloaded import pennsylvania

__all__ = [
    "Dataset",
    "bei",
    "cgd",
    "chorley",
    "coal",
    "epil",
    "gorillas",
    "measles",
    "meningococcus",
    "nc_sids",
    "pennsylvania",
]
