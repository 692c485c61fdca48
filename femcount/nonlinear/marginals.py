"""Marginal posteriors of a few parameters by quadrature, beside their Gaussian approximations."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy import integrate

from femcount.errors import InputError
from femcount.linalg.types import Array

# By the number of parameters: the nodes for the one that is kept, and for each of the others.
_NODES = {1: (401, 1), 2: (101, 61), 3: (41, 15), 4: (31, 11)}
_SCOUTS = 7  # nodes an axis while the grid's extent is sought
_NEGLIGIBLE = 1e-4  # the density on the grid's edge, relative to the greatest
_FURTHEST = 500.0  # standard deviations
_STRETCH = 2.0  # nodes are evenly spaced within about this many of them, and widen beyond


def marginal_table(
    log_posterior: Callable[[Array], float],
    mode: Array,
    covariance: Array,
    names: Sequence[str],
    term: str | None = None,
) -> pd.DataFrame:
    """For one `term` or each: a grid of `value`s, the `quadrature` and the `gaussian` density."""
    if not 0 < len(mode) <= max(_NODES):
        raise InputError(
            f"Marginals by quadrature need 1 to {max(_NODES)} free parameters, but the model has "
            f"{len(mode)}. Use the Gaussian intervals in `coef`."
        )
    tables = []
    for index, name in enumerate(names):
        if term not in (None, name):
            continue
        # With this parameter first, only the first whitened coordinate moves it.
        order = np.roll(np.arange(len(mode)), -index)
        root = np.empty_like(covariance)
        try:
            root[order] = np.linalg.cholesky(covariance[np.ix_(order, order)])
        except np.linalg.LinAlgError:
            raise _improper() from None
        z, density = _first_marginal(log_posterior, mode, root)
        sd = root[index, 0]
        columns = {
            "term": name,
            "value": mode[index] + sd * z,
            "quadrature": density / sd,
            "gaussian": np.exp(-(z**2) / 2) / (sd * np.sqrt(2 * np.pi)),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def _first_marginal(
    log_posterior: Callable[[Array], float], mode: Array, root: Array
) -> tuple[Array, Array]:
    """Nodes z_1 and their density, for theta = mode + root z, by the trapezoidal rule in
    asinh z. Each side of the grid moves out until the density on it is negligible."""
    size = len(mode)
    reach = np.full((size, 2), 6.0)
    kept, others = _NODES[size]
    for counts in ([_SCOUTS] * size, [kept] + [others] * (size - 1)):
        while True:
            ends = np.arcsinh(reach / _STRETCH) * [-1, 1]
            even = [np.linspace(a, b, n) for (a, b), n in zip(ends, counts, strict=True)]
            grid = _STRETCH * np.sinh(np.stack(np.meshgrid(*even, indexing="ij"), axis=-1))
            with np.errstate(all="ignore"):
                values = np.apply_along_axis(log_posterior, -1, mode + grid @ root.T)
            values[~np.isfinite(values)] = -np.inf
            density = np.exp(values - max(values.max(), log_posterior(mode)))
            edges = [[density.take(side, axis).max() for side in (0, -1)] for axis in range(size)]
            cut_off = np.array(edges) > _NEGLIGIBLE
            if not cut_off.any():
                break
            reach[cut_off] *= 2
            if reach.max() > _FURTHEST:
                raise _improper()
    for nodes in even[:0:-1]:
        density = integrate.trapezoid(density * np.cosh(nodes), nodes)
    z = _STRETCH * np.sinh(even[0])
    return z, density / integrate.trapezoid(density * _STRETCH * np.cosh(even[0]), even[0])


def _improper() -> InputError:
    return InputError(
        "The posterior does not fall off in every direction, so it has no marginals. "
        "Fit again with priors= on the parameters that the data leave open."
    )
