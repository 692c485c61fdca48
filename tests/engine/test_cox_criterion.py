import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import special

import femcount as fc
from femcount.engine.equations import Equations
from femcount.engine.mode import Mode
from femcount.lgcp.recipe import CoxRecipe
from femcount.lgcp.result import coefficient_shifts
from femcount.lgcp.settings import Settings
from femcount.model.model import Model


def approximation(
    data, covariates=None, fields=None, *, cells, family="poisson", integration="exact"
):
    """The function from x to the mode there; and the criterion, as its attribute."""
    model = Model.build([data._observations], covariates, fields)
    options = {"spread": None, "mesh": cells, "fixed": {}, "priors": None}
    settings = Settings.checked(model, family=family, integration=integration, **options)
    recipe = CoxRecipe(model, settings.family, cells, settings)
    objective = recipe.discretise(recipe.first_predictor()).objective

    def at(x):
        rho, tau = (x[:-1], np.exp(x[-1])) if family == "negbin" else (x, 0.0)
        return Mode.find(objective.at(0 * objective.level, rho, tau))

    at.criterion = recipe.criterion
    return at


def pattern():
    events = fc.lgcp.simulate_events((0, 0, 1, 1), range=0.4, mean=4.5, pixels=32, seed=2)
    return fc.Events(events, domain=(0, 0, 1, 1))


def squares():
    low = np.indices((3, 3)).reshape(2, -1)
    table = pd.DataFrame({"id": range(9), "n": [3, 9, 30, 0, 12, 18, 2, 1, 7], "x": low[0] ** 2})
    return fc.PanelCounts(
        table, dict(enumerate(shapely.box(*low, *low + 1))), region="id", count="n"
    )


WAVE = {"wave": lambda s: 100 + np.sin(3 * s[:, 0] + s[:, 1])}
CASES = {
    "events": lambda: (approximation(pattern(), None, WAVE, cells=60), [0.4, 0.8]),
    "voronoi": lambda: (approximation(pattern(), cells=300, integration="voronoi"), [0.4, 0.8]),
    "large regions": lambda: (approximation(squares(), "x", cells=700), [2, 0.8]),
    "frailty": lambda: (
        approximation(fc.datasets.epil().data, "treatment", cells=12, family="negbin"),
        [3, 0.1, 0.5],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_gradient_and_the_drift_agree_with_differences(case):
    at, values = CASES[case]()
    x, length = np.log(values), 0.005
    pairs = [(at(x + step), at(x - step)) for step in length * np.eye(len(x))]
    height, equations = at.criterion.height, Equations.at(at(x), at.criterion)
    slopes = [(height(up) - height(down)) / (2 * length) for up, down in pairs]
    assert equations.gradient == pytest.approx(slopes, abs=2e-3)
    drift = np.array([(up.state.theta - down.state.theta) / (2 * length) for up, down in pairs])
    assert pytest.approx(drift, abs=3e-3 * np.abs(drift).max()) == equations.drift.T


def test_the_marginal_likelihood_and_the_intercept_agree_with_importance_sampling():
    events = fc.lgcp.simulate_events((0, 1), range=0.2, mean=4, seed=1)
    laplace = approximation(fc.Events(events, domain=(0, 1)), cells=25)(np.log([0.2, 1.0]))
    state, factor = laplace.state, laplace.factor
    noise = np.random.default_rng(0).standard_normal((len(state.theta), 1500))
    steps = factor.colour(np.hstack([noise, -noise])).T
    gains = np.array([state.moved(step).value - state.value for step in steps])
    log_weights = gains + np.tile((noise**2).sum(axis=0), 2) / 2
    # Laplace's method takes the mean weight to be 1.
    assert special.logsumexp(log_weights, b=1 / len(steps)) == pytest.approx(0, abs=0.1)
    shift = special.softmax(log_weights) @ steps[:, -1]
    assert shift < -0.05
    assert coefficient_shifts(laplace)[-1] == pytest.approx(shift, abs=0.03)


def test_without_a_field_the_marginal_likelihood_is_a_gamma_integral():
    data = pattern()
    count = data._observations.count.sum()
    value = approximation(data, cells=60)(np.log([0.4, 1e-9])).value
    assert value == pytest.approx(special.gammaln(count), abs=1 / (10 * count))
