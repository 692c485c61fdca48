import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from femcount.export.png import png_of


@pytest.mark.parametrize("options", [{}, {"bbox_inches": "tight"}, {"transparent": True}])
def test_a_figure_has_the_pixels_and_the_size_that_matplotlib_gives_it(options):
    figure, theirs = Figure((3.33, 2.1)), io.BytesIO()
    figure.add_subplot().imshow(np.random.default_rng(0).random((5, 9)))
    ours = png_of(figure, 73, **options)
    figure.savefig(theirs, format="png", dpi=73, **options)
    Image.open(io.BytesIO(ours)).verify()
    ours, theirs = Image.open(io.BytesIO(ours)), Image.open(theirs)
    np.testing.assert_array_equal(np.asarray(ours), np.asarray(theirs))
    assert ours.info["dpi"] == theirs.info["dpi"]
