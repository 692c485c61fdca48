import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import femcount as fc
from femcount.linalg.arrow import ArrowCholesky
from femcount.linalg.factor import Factor, inverse_forms
from femcount.linalg.pattern import Pattern, incidence
from femcount.linalg.saddle import Squares
from femcount.linalg.structured import Structured


@pytest.fixture(params=["sparse", "dense"])
def problem(request):
    """A pattern, the values of a semi-definite matrix on it, and those of a definite one."""
    space = fc.Space(fc.Mesh.rectangle((0, 0, 3, 2), 7, 5), "hct")
    if request.param == "dense":
        pattern = Pattern.full(space.size)
    else:
        pattern = Pattern.of_cliques(incidence(space.dofs, space.size))
    positions = pattern.positions(space.dofs)
    bending = pattern.assemble(positions, space.local_penalty("thin-plate"))
    return pattern, bending, bending + 50 * pattern.assemble(positions, space.local_mass())


def dense(pattern, values):
    return pattern.matrix(values) @ np.eye(pattern.size)


def on_pattern(pattern, matrix):
    return matrix[np.repeat(np.arange(pattern.size), np.diff(pattern.indptr)), pattern.indices]


def structured(pattern, values, signs, border, seed=0):
    rng = np.random.default_rng(seed)
    columns = 0.02 * rng.standard_normal((pattern.size, len(signs)))
    cross = 0.05 * rng.standard_normal((pattern.size, border))
    return Structured(pattern, values, columns, np.diag(signs), cross, 50 * np.eye(border))


@pytest.mark.parametrize("signs", [[], [40.0, -0.5, 3.0]])
@pytest.mark.parametrize("border", [0, 2])
def test_solves_determinant_inverse_and_draws_match_a_dense_computation(problem, signs, border):
    pattern, _, values = problem
    matrix = structured(pattern, values, signs, border)
    top = dense(pattern, values) + matrix.columns @ matrix.core @ matrix.columns.T
    full = np.block([[top, matrix.border], [matrix.border.T, matrix.corner]])
    inverse, n, factor = np.linalg.inv(full), pattern.size, Factor(matrix)
    b = np.random.default_rng(1).standard_normal((len(full), 5))

    np.testing.assert_allclose(matrix @ b, full @ b, atol=1e-9)
    np.testing.assert_allclose(factor.solve(b), inverse @ b, atol=1e-9)
    np.testing.assert_allclose(factor.solve(b[:, 0]), inverse @ b[:, 0], atol=1e-9)
    assert factor.logdet == pytest.approx(np.linalg.slogdet(full)[1], abs=1e-8)
    np.testing.assert_allclose(factor.inverse.values, on_pattern(pattern, inverse), atol=1e-10)
    np.testing.assert_allclose(factor.inverse.border, inverse[:n, n:], atol=1e-10)
    np.testing.assert_allclose(factor.inverse.corner, inverse[n:, n:], atol=1e-10)
    other = structured(pattern, values**2, [2.0, -1.0], border, seed=2)
    assert factor.trace(other) == pytest.approx(np.trace(other @ inverse))
    root = factor.colour(np.eye(len(full)))
    np.testing.assert_allclose(root @ root.T, inverse, atol=1e-10)


def with_squares(matrix, scale=1.0, count=30):
    """Rows of a few dozen entries, with weights from nothing to a county's millions."""
    rng, size = np.random.default_rng(3), matrix.pattern.size
    rows = sparse.csr_array(rng.normal(size=(count, size)) * (rng.random((count, size)) < 0.15))
    return replace(
        matrix, squares=Squares(rows, scale * np.r_[0, np.geomspace(1e-9, 1e4, count - 1)])
    )


@pytest.mark.parametrize("signs", [[], [40.0, -0.5, 3.0]])
@pytest.mark.parametrize("border", [0, 2])
def test_squares_outside_the_pattern_match_a_dense_computation(problem, signs, border):
    pattern, _, values = problem
    plain = structured(pattern, values, signs, border)
    matrix, n = with_squares(plain), pattern.size
    rows, weights = matrix.squares.rows.toarray(), matrix.squares.weights
    full = plain @ np.eye(plain.size)
    full[:n, :n] += (rows.T * weights) @ rows
    inverse, factor = np.linalg.inv(full), Factor(matrix)

    np.testing.assert_allclose(matrix @ np.eye(len(full)), full, atol=1e-9)
    np.testing.assert_allclose(factor.solve(np.eye(len(full))), inverse, atol=1e-9)
    np.testing.assert_allclose(factor.solve(full[3]), np.eye(len(full))[3], atol=1e-7)
    assert factor.logdet == pytest.approx(np.linalg.slogdet(full)[1], abs=1e-7)
    np.testing.assert_allclose(factor.inverse.values, on_pattern(pattern, inverse), atol=1e-10)
    forms = rows @ inverse[:n, :n] @ rows.T
    np.testing.assert_allclose(factor.row_forms, forms.diagonal(), rtol=1e-7)
    np.testing.assert_allclose(factor.leading_forms(rows.T), forms, atol=1e-8)
    other = with_squares(structured(pattern, values**2, [2.0], border, seed=2), scale=3.0)
    assert factor.trace(other) == pytest.approx(np.trace(other @ inverse))
    root = factor.colour(np.eye(factor.noise_size))
    np.testing.assert_allclose(root @ root.T, inverse, atol=1e-9)
    held = np.arange(len(full)) % 3 == 0
    kept = np.where(np.outer(~held, ~held), full, np.eye(len(full)))
    assert Factor(matrix.holding(held)).logdet == pytest.approx(np.linalg.slogdet(kept)[1])


def test_traces_give_the_slope_of_the_determinant_as_the_squares_rows_move(problem):
    pattern, _, values = problem
    matrix = with_squares(structured(pattern, values, [2.0], 1))
    rows, weights = matrix.squares
    change = rows.copy()
    change.data = 1e-6 * np.cos(np.arange(rows.nnz))
    ends = [replace(matrix, squares=Squares(rows + sign * change, weights)) for sign in (1, -1)]
    ahead, behind = (np.linalg.slogdet(end @ np.eye(end.size))[1] for end in ends)
    factor = Factor(matrix)
    assert factor.trace(ends[0]) - factor.trace(matrix) == pytest.approx((ahead - behind) / 2, 1e-3)


@pytest.mark.parametrize("count", [20, 200])
@pytest.mark.parametrize("has_squares", [False, True])
def test_forms_of_the_inverse_in_few_or_many_rows_that_the_pattern_lacks(
    problem, count, has_squares
):
    pattern, _, values = problem
    matrix = structured(pattern, values, [2.0], 1)
    short = sparse.eye_array(9, pattern.size) + sparse.eye_array(9, pattern.size, k=100)
    rows = sparse.vstack([short, with_squares(matrix, count=count).squares.rows], "csr")
    matrix = with_squares(matrix) if has_squares else matrix
    inverse = np.linalg.inv(matrix @ np.eye(matrix.size))[:-1, :-1]
    np.testing.assert_allclose(inverse_forms(matrix, rows), (rows @ inverse @ rows.T).diagonal())


def test_many_unknowns_tied_to_a_few_are_eliminated_at_once():
    rng, size = np.random.default_rng(0), 900
    hubs = rng.choice(size, 12, replace=False)
    leaves = np.setdiff1d(np.arange(size), hubs)
    ties = np.zeros((len(leaves), size))
    ties[:, hubs] = rng.normal(size=(len(leaves), 12)) * (rng.random((len(leaves), 12)) < 0.8)
    ties[3:, hubs[0]] = 0  # a hub with a shorter row than the leaves'
    ties[np.arange(len(leaves)), leaves] = 1
    matrix = ties.T @ ties + np.diag(rng.uniform(1, 2, size))
    pattern = Pattern.of_cliques(sparse.csr_array(np.abs(ties)))
    factor, inverse = pattern.cholesky(on_pattern(pattern, matrix)), np.linalg.inv(matrix)
    b = rng.normal(size=(size, 3))

    assert isinstance(factor, ArrowCholesky)
    assert factor.logdet == pytest.approx(np.linalg.slogdet(matrix)[1])
    np.testing.assert_allclose(factor.solve(b), inverse @ b, atol=1e-10)
    np.testing.assert_allclose(factor.solve(b[:, 0]), inverse @ b[:, 0], atol=1e-10)
    np.testing.assert_allclose(factor.selected_inverse(), on_pattern(pattern, inverse), atol=1e-10)
    root = factor.backward(np.eye(size))
    np.testing.assert_allclose(root @ root.T, inverse, atol=1e-10)
    with pytest.raises(np.linalg.LinAlgError):
        pattern.cholesky(on_pattern(pattern, matrix - 1.9 * np.eye(size)))


def test_pins_let_a_low_rank_term_fix_the_null_space(problem):
    pattern, bending, _ = problem
    matrix = structured(pattern, bending, [500.0] * 4, 1)
    factor = Factor(matrix.pinned(np.array([0, 21, 141]), np.full(3, 7.0)))
    full = matrix @ np.eye(matrix.size)
    assert factor.logdet == pytest.approx(np.linalg.slogdet(full)[1], abs=1e-7)
    np.testing.assert_allclose(factor.solve(full), np.eye(matrix.size), atol=1e-7)


def test_an_indefinite_matrix_is_refused_and_the_pattern_stays_usable(problem):
    pattern, _, values = problem
    with pytest.raises(np.linalg.LinAlgError):
        pattern.cholesky(-values)
    with pytest.raises(np.linalg.LinAlgError):
        Factor(structured(pattern, values, [-1e6], 0))
    expected = np.linalg.slogdet(dense(pattern, values))[1]
    assert pattern.cholesky(values).logdet == pytest.approx(expected)


def test_a_factor_outlives_later_factorisations_and_pickling(problem):
    pattern, _, values = problem
    first = Factor(structured(pattern, values, [], 0))
    pattern.cholesky(3 * values)
    b = np.arange(pattern.size, dtype=float)
    for factor in (first, pickle.loads(pickle.dumps(first))):
        np.testing.assert_allclose(dense(pattern, values) @ factor.solve(b), b, atol=1e-8)


def test_a_factor_that_threads_share_is_right_and_the_same_for_any_number_of_them(monkeypatch):
    rng, side = np.random.default_rng(0), 36
    corners = np.arange(side**2).reshape(side, side)
    windows = np.lib.stride_tricks.sliding_window_view(corners, (7, 7)).reshape(-1, 49)
    ties = incidence(np.vstack([windows, side**2 + windows[:100]]), 2 * side**2 - 26 * side)
    ties = sparse.vstack([ties, sparse.eye_array(ties.shape[1])], "csr", float)
    pattern = Pattern.of_cliques(ties)
    ties.data[: -pattern.size] = rng.normal(size=ties.nnz - pattern.size)
    matrix, answers = (ties.T @ ties).toarray(), []
    for count in "13":
        monkeypatch.setenv("FEMCOUNT_THREADS", count)
        factor = pattern.cholesky(on_pattern(pattern, matrix))
        answers.append((factor.logdet, factor.selected_inverse()))
    assert len(factor.nodes.schedule.branches) > 1 and factor.nodes.schedule.trunk
    assert answers[0][0] == answers[1][0] == pytest.approx(np.linalg.slogdet(matrix)[1])
    np.testing.assert_array_equal(answers[0][1], answers[1][1])
    np.testing.assert_allclose(
        answers[0][1], on_pattern(pattern, np.linalg.inv(matrix)), atol=1e-10
    )
    for spoilt in (-1.0, np.nan):
        with pytest.raises(np.linalg.LinAlgError):
            pattern.cholesky(on_pattern(pattern, matrix + spoilt * 2 * np.eye(len(matrix))))
