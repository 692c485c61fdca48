"""Bejanov 2011: the figures of chapter 1, and all of chapter 3."""

from functools import partial

from femcount.studies.study import Study
from femcount.studies.thesis import grids, pennsylvania, shapes, simulations, surfaces

STUDY = Study(
    title="Bejanov 2011: finite elements for the intensity of counting processes",
    introduction=(
        "Figures and tables carry the thesis's numbers. What the thesis calls REML is called "
        "the thesis's rule here, and REML is the maximum of the restricted likelihood. As in the "
        "thesis, the penalty counts the mixed derivative once, the truth is the test function's "
        "projection onto the element space, and edf leaves out the covariates."
    ),
    parts={
        "shapes": shapes.part,
        "truth": surfaces.part,
        "grids": grids.part,
        **{kind: partial(simulations.part, kind) for kind in simulations.TITLES},
        "pennsylvania": pennsylvania.part,
    },
)
