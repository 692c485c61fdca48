"""The dense counterpart of `SparseCholesky`, for small matrices."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from femcount.linalg.types import Array


@dataclass(frozen=True, eq=False)
class DenseCholesky:
    """A = C C' with C = `lower`."""

    lower: Array

    @classmethod
    def of(cls, matrix: Array) -> "DenseCholesky":
        lower, failed = lapack.dpotrf(matrix, lower=True)
        if failed or not np.isfinite(lower.diagonal()).all():
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        return cls(lower)

    @property
    def logdet(self) -> float:
        return 2 * float(np.log(self.lower.diagonal()).sum())

    def forward(self, b: Array) -> Array:
        """C^-1 b."""
        return lapack.dtrtrs(self.lower, b, lower=True)[0] if b.size else b

    def backward(self, b: Array) -> Array:
        """C'^-1 b."""
        return lapack.dtrtrs(self.lower, b, lower=True, trans=1)[0] if b.size else b

    def solve(self, b: Array) -> Array:
        return lapack.dpotrs(self.lower, b, lower=True)[0] if b.size else b

    def selected_inverse(self) -> Array:
        """All of A^-1, flattened."""
        if not self.lower.size:
            return np.empty(0)
        root = lapack.dtrtri(self.lower, lower=True)[0]
        return (root.T @ root).ravel()
