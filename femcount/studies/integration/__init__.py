"""Jullum (2020): seven ways to integrate the exponential of a field over a mesh."""

from femcount.studies.integration import accuracy, illustrations, timings
from femcount.studies.study import Study

STUDY = Study(
    title="Integrating a log-Gaussian intensity over a mesh",
    introduction=(
        "Jullum (2020), Investigating mesh based approximation methods for the normalization "
        "constant in the log Gaussian Cox process likelihood, Stat 9, e285. Matérn fields are "
        "drawn on 320 x 320 pixels and projected onto six meshes. Seven methods integrate the "
        "projection's exponential over four windows, and are compared with the sum over the "
        "pixels. Integrals are divided by the window's area, and figures keep the paper's numbers."
    ),
    parts={
        "illustrations": illustrations.part,
        "methods": accuracy.methods,
        "ranges": accuracy.ranges,
        "stated": accuracy.stated,
        "timings": timings.part,
    },
)
