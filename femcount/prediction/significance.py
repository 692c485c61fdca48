"""The p-value of a penalised term being flat.

The statistic is T = u' V^-1 u, where V is the covariance of the term's unknowns u for the chosen
weights. If the term is flat, T is a sum of chi-squared variables whose factors are the eigenvalues
of I - V Q, as in Wood's test of a random effect (2013, Biometrika 100). They add up to the edf. A
scaled chi-squared with the same mean and variance stands in for that sum.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from femcount.linalg.factor import Factor
from femcount.linalg.types import Array
from femcount.prediction.fitted import Fitted
from femcount.terms.term import Term

_NOTHING = 0.01  # degrees of freedom: such a term has been smoothed away, and T is rounding error
_EXACT = 400  # unknowns, up to which the eigenvalues' squares are summed exactly
_DRAWS = 40  # and the draws that estimate that sum beyond, where it has many terms to average


def term_p(fitted: Fitted, term: Term) -> float:
    mean = fitted.edfs[fitted.copies_of(term)].sum() - (term.constant is not None)
    if not term.has_prior:
        return np.nan
    if mean < _NOTHING:
        return 1.0
    statistic = _statistic(fitted, term)
    squares = statistic(_smoothed(fitted, term, _covariance_root(fitted, term))).sum()
    scale = float(np.clip(squares / mean, 1e-9, 1))
    return float(special.chdtrc(mean / scale, statistic(fitted.unknowns(term)[:, None])[0] / scale))


def _statistic(fitted: Fitted, term: Term) -> Callable[[Array], Array]:
    """The function from (size, m) unknowns to u' V^-1 u for each, with a free level taken out."""
    matrix, span = fitted.posterior.factor.matrix, fitted.predictor.spans[term]
    held = np.zeros(matrix.size, bool)
    held[span] = True
    others = None if held.all() else Factor(matrix.holding(held))

    def inverse_times(unknowns: Array) -> Array:
        """V^-1 is the Schur complement of the other unknowns in H."""
        vectors = np.zeros((matrix.size, unknowns.shape[1]))
        vectors[span] = unknowns
        if others is not None:
            vectors -= others.solve((matrix @ vectors) * ~held[:, None])
        return (matrix @ vectors)[span]

    def statistic(unknowns: Array) -> Array:
        if (constant := term.constant) is not None:
            image = inverse_times(constant[:, None])[:, 0]
            unknowns = unknowns - np.outer(constant, image @ unknowns / (image @ constant))
        return np.maximum(np.einsum("ij,ij->j", unknowns, inverse_times(unknowns)), 0)

    return statistic


def _covariance_root(fitted: Fitted, term: Term) -> Array:
    """(size, m): X such that X X' is V, or is so on average."""
    factor, span = fitted.posterior.factor, fitted.predictor.spans[term]
    size = factor.matrix.size
    if term.size * max(size // 10_000, 1) > _EXACT:
        noise = np.random.default_rng(0).standard_normal((factor.noise_size, _DRAWS))
        return factor.colour(noise)[span] / np.sqrt(_DRAWS)
    values, vectors = np.linalg.eigh(factor.solve(np.eye(size, term.size, -span.start))[span])
    return vectors * np.sqrt(np.maximum(values, 0))


def _smoothed(fitted: Fitted, term: Term, unknowns: Array) -> Array:
    """(I - V Q) times (size, m) `unknowns`, which are first made to meet any constraint."""
    factor, span = fitted.posterior.factor, fitted.predictor.spans[term]
    unknowns, charged = unknowns.copy(), np.zeros((factor.matrix.size, unknowns.shape[1]))
    for copy, index in enumerate(fitted.copies_of(term)):
        start = span.start + copy * term.copy_size
        own = slice(start, start + term.copy_size)
        prior = term.prior(factor.matrix.pattern.block(own)[0], 1.0)
        block = unknowns[start - span.start :][: term.copy_size]
        if term.centring is not None:
            constant = prior.null[:, 0]
            block -= np.outer(constant, term.centring @ block / (term.centring @ constant))
        precision = prior.at(term.rho(fitted.weights[index]))
        charged[own] = np.array([precision.cost(column).gradient for column in block.T.copy()]).T
    return unknowns - factor.solve(charged)[span]
