import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib import pyplot
from matplotlib.figure import Figure

import femcount as fc
from femcount.plots.kinds import offered


@pytest.mark.parametrize("name", ["squares", "ring", "flat", "coal"])
def test_every_kind_draws_labelled_on_the_axes_it_is_given(name, request):
    fit = request.getfixturevalue(name)
    for kind in offered(fit):
        ax = Figure().add_subplot(projection="3d" if kind == "perspective" else None)
        options = (
            {"regions": [shapely.box(0, 0, 1, 4)]} if (name, kind) == ("ring", "regions") else {}
        )
        assert fit.plot(kind, ax=ax, **options) is ax and ax.has_data()
        assert ax.get_xlabel() or kind == "regions"
    assert not pyplot.get_fignums()


def test_an_unknown_kind_lists_the_known_and_leaves_no_figure(coal):
    with pytest.raises(fc.InputError, match="uncertainty"):
        coal.plot("map")
    with pytest.raises(fc.InputError):
        coal.plot("exceedance", threshold=-1)
    assert not pyplot.get_fignums()


def test_no_model_loads_matplotlib_until_it_is_drawn():
    models = "fc.fit, fc.load, fc.hawkes.fit, fc.lgcp.fit, fc.bernstein.fit, fc.nonlinear.fit"
    code = f"import sys, femcount as fc; {models}; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("kind", ["rate", "trace", "marginal"])
def test_users_names_are_shown_as_they_are(kind):
    table = pd.DataFrame({"$t_$": np.linspace(0.5, 9.5, 30)})
    events = fc.Events(table, domain=(0, 10), coords="$t_$")
    fit = fc.nonlinear.fit(events, lambda t, theta: theta[0] + theta[1] * t, {"$a_$": 0, "_b": 0})
    ax = fit.plot(kind)
    ax.figure.draw_without_rendering()  # bad mathematics raises an error here
    shown = [text.get_text() for text in (ax.xaxis.label, *ax.get_legend().texts)]
    assert (r"\$t_\$" if kind == "rate" else r"\$a_\$") in shown
    assert ("_b" in shown) == (kind == "trace")
