"""Serafini 2021: point processes as Poisson counts, and the linearisation of a Hawkes process."""

from femcount.studies.hawkes.calibration import coverage, trend
from femcount.studies.hawkes.iterations import iterations
from femcount.studies.hawkes.marginals import marginals
from femcount.studies.hawkes.spatial import spatial
from femcount.studies.hawkes.surfaces import surfaces
from femcount.studies.study import Study

STUDY = Study(
    title="Linearised point processes and the Hawkes process",
    introduction=(
        "Serafini (2021), Inlabru Point Process approx. The note fits a spatial point process as "
        "Poisson counts, and then linearises a Hawkes process with the events 0.5 and 1.5 on "
        "[0, 2], an excitation of 1, and N(0, 1000) priors on θ₁ = log background and θ₂ = log "
        "decay. The parts on coverage and on trends are not in the note: they test femcount."
    ),
    parts={
        "spatial": spatial,
        "surfaces": surfaces,
        "iterations": iterations,
        "marginals": marginals,
        "coverage": coverage,
        "trend": trend,
    },
)
