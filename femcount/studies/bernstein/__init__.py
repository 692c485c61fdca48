"""Zhao and Kottas 2021: Bernstein-Dirichlet intensities in time and on irregular domains."""

from femcount.studies.bernstein.maps import nests, polygons
from femcount.studies.bernstein.times import beta_mixture, logit_normal, prior
from femcount.studies.bernstein.triangle import growth, triangle
from femcount.studies.study import Study

STUDY = Study(
    title="Bernstein-Dirichlet intensities",
    introduction=(
        "Zhao and Kottas (2021), Modelling for Poisson process intensities over irregular spatial "
        "domains. The priors are the paper's. Its simulated patterns are not published, so these "
        "are new ones and agree with it only up to chance. It also gives no coordinates for its "
        "three polygons, and the nests of gorillas stand in for its Boston data."
    ),
    parts={
        "prior": prior,
        "beta-mixture": beta_mixture,
        "logit-normal": logit_normal,
        "polygons": polygons,
        "triangle": triangle,
        "growth": growth,
        "nests": nests,
    },
)
