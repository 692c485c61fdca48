"""Fitted terms as plain data, and back. Nothing read from a file is trusted."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np
from scipy import sparse

from femcount.elements.penalties import OperatorPenalty
from femcount.elements.space import Space
from femcount.geometry.mesh import Mesh
from femcount.linalg.factor import Factor
from femcount.linalg.pattern import Pattern
from femcount.linalg.saddle import Squares
from femcount.linalg.structured import Structured
from femcount.linalg.types import Array
from femcount.model.clustered import is_single_pattern
from femcount.model.model import Model
from femcount.model.patches import Patches, PatchFrailties
from femcount.prediction.fitted import Fitted
from femcount.prediction.posterior import Posterior
from femcount.saving.archive import Arrays, Meta, floats, indices, nest, require, within
from femcount.saving.packing import pack_model, unpack_model
from femcount.terms import kinds
from femcount.terms.adaptive_surface import AdaptiveSurface
from femcount.terms.predictor import Predictor
from femcount.terms.surface import Surface
from femcount.terms.term import Term

_MATRIX = ("values", "columns", "core", "border", "corner")
_MOST_PATCHES = 1e6  # far more than any fit makes


def pack_fitted(fitted: Fitted) -> tuple[Meta, Arrays]:
    posterior, matrix = fitted.posterior, fitted.posterior.factor.matrix
    description, of_model = pack_model(fitted.model)
    own = {"baseline": fitted.predictor.baseline, "theta": fitted.theta, "spread": posterior.spread}
    own |= {"indptr": matrix.pattern.indptr, "indices": matrix.pattern.indices}
    own |= {name: getattr(matrix, name) for name in _MATRIX}
    own |= nest("squares", _pack_squares(matrix.squares))
    meta: Meta = {"model": description, "terms": [], "tau": fitted.tau}
    meta |= {"weights": fitted.weights, "edfs": fitted.edfs}
    arrays = nest("model", of_model) | nest("surface", own) | {"mean": fitted.mean}
    if found := fitted.patches:
        meta["patches"] = {
            "side": found.patches.side,
            "tau": found.tau,
            "inflation": found.inflation,
        }
        arrays |= nest("patches", {"origin": found.patches.origin, "mean": found.mean})
    for index, term in enumerate(fitted.predictor.terms):
        state, of_term = _pack_term(term)
        meta["terms"].append(state)
        arrays |= nest(_folder(index), of_term)
    return meta, arrays


def unpack_fitted(meta: Meta, arrays: Arrays, functions: Mapping[str, Any]) -> Fitted:
    model = unpack_model(meta["model"], within("model", arrays), functions)
    terms = tuple(
        _unpack_term(state, within(_folder(index), arrays), model)
        for index, state in enumerate(meta["terms"])
    )
    own = within("surface", arrays)
    predictor = Predictor(terms, model.field_design, floats(own, "baseline", None))
    require(isinstance(terms[0], Surface), "the first term is no surface")
    require(
        predictor.space.mesh.dimension == model.frame.dimension, "the mesh does not fit the data"
    )
    require(len(predictor.baseline) >= model.covariates.shape[1], "coefficients are missing")
    n, size = predictor.penalised, predictor.size
    pattern, rank = _unpack_pattern(own, predictor), len(own["core"])
    shapes = (pattern.nnz,), (n, rank), (rank, rank), (n, size - n), (size - n, size - n)
    parts = {name: floats(own, name, *shape) for name, shape in zip(_MATRIX, shapes, strict=True)}
    squares = _unpack_squares(within("squares", own), n)
    factor = Factor(Structured(pattern, **parts, squares=squares))
    posterior = Posterior(floats(own, "theta", size), factor, floats(own, "spread", size, None))
    weights, edfs = (
        [np.array(each, float) for each in meta["weights"]],
        np.array(meta["edfs"], float),
    )
    require(len(weights) == len(edfs) == len(list(predictor.copies())), "a term has no weights")
    if isinstance(surface := terms[0], AdaptiveSurface):
        require(surface.accepts(weights[0]), "the local weights do not fit the surface")
    require(0 <= meta["tau"] < np.inf, "tau is out of range")
    mean = floats(arrays, "mean", len(model.count))
    patches = meta.get("patches") and _unpack_patches(
        meta["patches"], within("patches", arrays), model
    )
    return Fitted(model, predictor, posterior, weights, edfs, mean, float(meta["tau"]), patches)


def _pack_squares(squares: Squares | None) -> Arrays:
    rows, weights = squares or (sparse.csr_array((0, 0)), np.empty(0))
    return {"indptr": rows.indptr, "indices": rows.indices, "values": rows.data, "weights": weights}


def _unpack_squares(arrays: Arrays, size: int) -> Squares | None:
    weights = floats(arrays, "weights", None)
    columns, starts = _unpack_rows(arrays, len(weights), size, shortest=0)
    entries = floats(arrays, "values", len(columns)), columns, starts
    rows = sparse.csr_array(entries, shape=(len(weights), size))
    require(rows.has_canonical_format, "the squares have rows out of order")
    return Squares(rows, weights) if len(weights) else None


def _unpack_patches(meta: Meta, arrays: Arrays, model: Model) -> PatchFrailties:
    side, tau, inflation = (float(meta[name]) for name in ("side", "tau", "inflation"))
    origin, bounds = floats(arrays, "origin", model.frame.dimension), model.domain.bounds
    require(is_single_pattern(model), "only a single pattern has patches")
    sound = 0 < side < np.inf and 0 <= tau < np.inf and 1 <= inflation < np.inf
    require(
        sound and (np.abs(bounds - origin).max(axis=0) / side + 1).prod() < _MOST_PATCHES,
        "the patches are out of range",
    )
    patches = Patches(model.domain, side, origin)
    return PatchFrailties(patches, tau, inflation, floats(arrays, "mean", len(patches)))


def _folder(index: int) -> str:
    return f"terms/{index}" if index else "surface"


def _pack_term(term: Term) -> tuple[Meta, Arrays]:
    """Its fields, by their types. The inputs are the design's."""
    state: Meta = {}
    arrays: Arrays = {}
    for name in (field.name for field in fields(term) if field.name != "inputs"):
        value = getattr(term, name)
        if isinstance(value, Space):
            state[name] = value.element
            mesh = {"vertices": value.mesh.vertices, "cells": value.mesh.cells}
            arrays |= mesh if name == "space" else nest(name, mesh)
        elif isinstance(value, np.ndarray):
            arrays[name] = value
        else:
            state[name] = _pack_parts(value) if name == "parts" else value
    return {"kind": term.kind} | state, arrays


def _pack_parts(parts: tuple[Any, ...]) -> list[Any]:
    """None at all if an operator has functions for coefficients, since files hold no code."""
    operators = [part for part in parts if isinstance(part, OperatorPenalty)]
    if any(callable(value) for operator in operators for value in operator.terms.values()):
        return []
    return [part if isinstance(part, str) else asdict(part) for part in parts]


def _unpack_term(state: Meta, arrays: Arrays, model: Model) -> Term:
    require(state["kind"] in kinds(), f"it has an unknown kind of term, {state['kind']!r}")
    kind, given = kinds()[state["kind"]], dict(state)
    for field in fields(kind):
        if field.type is Space:
            own = arrays if field.name == "space" else within(field.name, arrays)
            given[field.name] = _unpack_space(state[field.name], own)
        elif field.name not in (*state, "inputs"):
            given[field.name] = floats(arrays, field.name, None)
    if "parts" in state:
        parts = state["parts"]
        given["parts"] = tuple(p if isinstance(p, str) else OperatorPenalty(**p) for p in parts)
    inputs = {call.label: call.inputs for call in model.design.calls}.get(state["label"], {})
    del given["kind"]
    return kind(**given, inputs=inputs)


def _unpack_space(element: str, arrays: Arrays) -> Space:
    vertices = floats(arrays, "vertices", None, None)
    require(np.abs(vertices).max() < 1e50, "a mesh is out of range")
    space = Space(Mesh(vertices, arrays["cells"]), element)
    require(np.abs(space.mesh.gradients).max() < 1e50, "a mesh has a flat cell")
    return space


def _unpack_rows(arrays: Arrays, count: int, size: int, shortest: int) -> tuple[Array, Array]:
    """The columns of a sparse (count, size) matrix's entries, and where each row starts."""
    columns = indices(arrays, "indices", size, None)
    starts = indices(arrays, "indptr", len(columns) + 1, count + 1)
    whole = starts[0] == 0 and starts[-1] == len(columns) and (np.diff(starts) >= shortest).all()
    require(whole, "the matrix has broken rows")
    return columns, starts


def _unpack_pattern(arrays: Arrays, predictor: Predictor) -> Pattern:
    n = predictor.penalised
    columns, starts = _unpack_rows(arrays, n, n, shortest=1)
    marks = sparse.csr_array((np.ones(len(columns), np.float32), columns, starts), shape=(n, n))
    require(
        marks.has_canonical_format and not (marks != marks.T).nnz, "the matrix is not symmetric"
    )
    cells = sparse.vstack(predictor.couplings(cells_only=True), "csr")
    needed = cells.T @ cells
    require(needed.multiply(marks).nnz == needed.nnz, "the matrix does not fit the mesh")
    return Pattern(starts, columns.astype(np.int32))
