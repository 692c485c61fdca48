"""The Cholesky factor of a matrix that is diagonal but for a few nearly full rows and columns.

Random effects of very many subjects, each tied to the whole of one curve, make such a matrix. A
general sparse factor would take their columns one by one. Here they are eliminated all at once.
"""

from dataclasses import dataclass

import numpy as np

from femcount.linalg.dense import DenseCholesky
from femcount.linalg.types import Array

_MOST_HUBS = 600  # the dense part grows with their square
_LEAST_FILL = 0.2  # of the ties between leaves and hubs; the zeros among them are worked on too


@dataclass(frozen=True, eq=False)
class Arrow:
    """A pattern whose `leaves` are tied to `hubs` alone.

    `places` says where each entry, or its mirror image, lies in a flat array. That holds the block
    of the hubs, then the (leaves, hubs) ties, then the leaves' diagonal.
    """

    hubs: Array
    leaves: Array
    places: Array

    @classmethod
    def find(cls, indptr: Array, indices: Array) -> "Arrow | None":
        """None unless the pattern has that shape. It must hold its whole diagonal."""
        lengths = np.diff(indptr)
        if not 0 < np.count_nonzero(lengths > _MOST_HUBS) <= _MOST_HUBS:
            return None
        # A leaf has a shorter row than all that it is tied to, so no two leaves are tied.
        rank = np.argsort(np.argsort(lengths, kind="stable")).astype(np.int32)
        is_leaf = np.minimum.reduceat(rank[indices], indptr[:-1]) == rank
        hubs, leaves = np.flatnonzero(~is_leaf), np.flatnonzero(is_leaf)
        k, ties = len(hubs), len(hubs) * len(leaves)
        if k > _MOST_HUBS or lengths[leaves].sum() < _LEAST_FILL * ties:
            return None
        row = np.empty(len(lengths), np.int32)  # in the hubs' block and the ties, stacked
        row[hubs], row[leaves] = np.arange(k), k + np.arange(len(leaves))
        own, other = np.repeat(row, lengths), row[indices]
        low, high = np.minimum(own, other), np.maximum(own, other)
        return cls(hubs, leaves, np.where(low < k, high * k + low, k * k + ties + low - k))

    def __call__(self, values: Array) -> "ArrowCholesky":
        flat = np.zeros((len(self.hubs) + len(self.leaves)) * len(self.hubs) + len(self.leaves))
        flat[self.places] = values
        block, ties, diagonal = self.blocks(flat)
        if not (diagonal > 0).all():
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        root = np.sqrt(diagonal)
        ties /= root[:, None]
        return ArrowCholesky(self, DenseCholesky.of(block - ties.T @ ties), ties, root)

    def blocks(self, flat: Array) -> tuple[Array, Array, Array]:
        """Views of the hubs' block, of which the lower triangle counts, the ties, the diagonal."""
        stacked = flat[: -len(self.leaves)].reshape(-1, len(self.hubs))
        return stacked[: len(self.hubs)], stacked[len(self.hubs) :], flat[-len(self.leaves) :]


@dataclass(frozen=True, eq=False)
class ArrowCholesky:
    """A = C C' with C = [[`schur`, `ties`'], [0, diag(`root`)]], for the hubs and the leaves."""

    arrow: Arrow
    schur: DenseCholesky
    ties: Array
    root: Array

    @property
    def logdet(self) -> float:
        return self.schur.logdet + 2 * float(np.log(self.root).sum())

    def forward(self, b: Array) -> Array:
        """C^-1 b."""
        x, hubs, leaves = np.empty(b.shape), self.arrow.hubs, self.arrow.leaves
        x[leaves] = own = (b[leaves].T / self.root).T
        x[hubs] = self.schur.forward(b[hubs] - self.ties.T @ own)
        return x

    def backward(self, b: Array) -> Array:
        """C'^-1 b."""
        x, hubs, leaves = np.empty(b.shape), self.arrow.hubs, self.arrow.leaves
        x[hubs] = shared = self.schur.backward(b[hubs])
        x[leaves] = ((b[leaves] - self.ties @ shared).T / self.root).T
        return x

    def solve(self, b: Array) -> Array:
        return self.backward(self.forward(b))

    def selected_inverse(self) -> Array:
        """The entries of A^-1 on A's pattern."""
        flat = np.empty(self.schur.lower.size + self.ties.size + len(self.root))
        block, ties, diagonal = self.arrow.blocks(flat)
        block[:] = self.schur.selected_inverse().reshape(block.shape)
        np.matmul(self.ties, block, out=ties)
        diagonal[:] = (1 + np.einsum("ij,ij->i", ties, self.ties)) / self.root**2
        ties /= -self.root[:, None]
        return flat[self.arrow.places]
