"""Simulate the fields, integrate them by every method, and score the methods."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

import numpy as np
import pandas as pd

from femcount.lgcp.embedding import Embedding, complex_noise
from femcount.linalg.types import Array
from femcount.studies.integration import design
from femcount.studies.runner import Run

KEYS = ["mesh_nodes", "subdomains", "variance", "range"]
_PERMUTATIONS = 1999
_TORUS = (1000, 1000)  # enough for the longest range, so that all ranges can share their noise


@dataclass(frozen=True)
class Setting:
    """Every combination of these is computed from the same random numbers, as in the paper.

    The fields' true ranges are `stretch` times the `ranges` by which they are listed.
    """

    ranges: tuple[float, ...] = design.RANGES
    variances: tuple[float, ...] = design.VARIANCES
    nodes: tuple[int, ...] = design.NODES
    stretch: float = design.SCRIPT_STRETCH

    @property
    def index(self) -> pd.MultiIndex:
        levels = [self.nodes, design.SUBDOMAINS, self.variances, self.ranges]
        return pd.MultiIndex.from_product(levels, names=KEYS)


@dataclass(frozen=True, eq=False)
class Integrated:
    """Means of exp(field) over the window, for K fields in each of the N settings of `index`.

    truth (K, N): by summing the pixels. errors (K, N, 7): each method's value less that.
    """

    index: pd.MultiIndex
    truth: Array
    errors: Array

    @classmethod
    def simulate(cls, run: Run, setting: Setting, fields: int) -> "Integrated":
        """One FFT gives two fields, so a sample is a pair. All settings share one name and seed."""
        samples = run.simulate("fields", integrate_pair, setting, (fields + 1) // 2)
        done = ~np.isnan(samples["truth"]).any(axis=(1, 2))
        truth, errors = samples["truth"][done], samples["errors"][done]
        truth, errors = (each.reshape(-1, *each.shape[2:])[:fields] for each in (truth, errors))
        return cls(setting.index, truth, errors)

    def scores(self) -> pd.DataFrame:
        """A row for each setting and method: rmse, bias, sd and skill, (12) to (14).

        As in (13), `sd` is that of the method's integrals; `sd_error` is that of its errors.
        """
        errors = dict(zip(design.NAMES.values(), np.moveaxis(self.errors, 2, 0), strict=True))
        errors[design.AVERAGE] = np.mean([errors[name] for name in design.AT_NODES], axis=0)
        reference = np.sqrt((errors["DualMesh"] ** 2).mean(axis=0))
        tables = {}
        for name, error in errors.items():
            rmse = np.sqrt((error**2).mean(axis=0))
            columns = {
                "rmse": rmse,
                "bias": error.mean(axis=0),
                "sd": (self.truth + error).std(axis=0),
                "sd_error": error.std(axis=0),
                "skill": 1 - rmse / reference,
            }
            tables[name] = pd.DataFrame(columns, index=self.index)
        return pd.concat(tables, names=["method"]).reset_index()

    def permutation_tests(self, generator: np.random.Generator) -> pd.DataFrame:
        """For each setting and pair of methods, the p-value of equal mean squared errors.

        The methods saw the same fields, so a permutation swaps their errors field by field.
        """
        signs = generator.choice([-1.0, 1.0], (_PERMUTATIONS, len(self.errors)))
        names, tables = list(design.NAMES.values()), {}
        squares = [self.errors[:, :, k] ** 2 for k in range(len(names))]
        # The statistic is linear in the squares, so one product per method serves all its pairs.
        flipped = [signs @ square for square in squares]
        for a, b in combinations(range(len(names)), 2):
            observed = (squares[a] - squares[b]).sum(axis=0)
            rounding = 1e-9 * (squares[a] + squares[b]).sum(axis=0)
            extreme = (np.abs(flipped[a] - flipped[b]) >= np.abs(observed) - rounding).sum(axis=0)
            columns = {
                "mse_difference": observed / len(self.errors),
                "p": (1 + extreme) / (1 + _PERMUTATIONS),
            }
            tables[names[a], names[b]] = pd.DataFrame(columns, index=self.index)
        return pd.concat(tables, names=["method", "against"]).reset_index()


def integrate_pair(setting: Setting, generator: np.random.Generator) -> dict[str, Array]:
    """`Integrated.truth` and `.errors` for two fields.

    Projection is linear, so a field is projected once for each range and scaled to each variance.
    """
    embeddings = [_embedding(setting.stretch * reach) for reach in setting.ranges]
    variances = np.array(setting.variances)
    noise = complex_noise((1, *embeddings[0].amplitudes.shape), generator)
    fields = np.concatenate([embedding.pairs(noise) for embedding in embeddings])
    edge = round(design.MARGIN / design.PIXEL)
    inner = fields[:, edge:-edge, edge:-edge].reshape(len(fields), -1)
    truth = np.stack([design.pixel_means() @ np.exp(sd * inner).T for sd in np.sqrt(variances)], 1)
    columns = np.ascontiguousarray(fields.reshape(len(fields), -1).T)
    values = [
        np.stack([mesh.integrals(nodal, variances) for nodal in mesh.project(columns).T], axis=2)
        for mesh in map(design.operators, setting.nodes)
    ]
    errors = np.array(values) - truth[..., None]
    # The last axis of the fields runs over the ranges, and within each over the pair.
    return {
        "truth": np.tile(truth.reshape(-1, 2).T, len(setting.nodes)),
        "errors": errors.reshape(-1, 2, len(design.NAMES)).transpose(1, 0, 2),
    }


@lru_cache(maxsize=len(design.RANGES))
def _embedding(reach: float) -> Embedding:
    return Embedding.of((design.PIXELS,) * 2, np.full(2, design.PIXEL), reach, least=_TORUS)
