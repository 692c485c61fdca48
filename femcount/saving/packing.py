"""Data, models and surfaces as plain data, and back. Nothing read from a file is trusted."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from scipy import sparse

from femcount.data.fields import Field, Raster, as_field
from femcount.data.observations import Observations
from femcount.elements.space import Space
from femcount.errors import InputError
from femcount.formulas.design import Design
from femcount.geometry.frame import Frame
from femcount.geometry.mesh import Mesh
from femcount.linalg.pattern import Pattern, incidence
from femcount.linalg.structured import Factor, Structured
from femcount.model.model import Model
from femcount.prediction.posterior import Posterior
from femcount.prediction.surface import Surface
from femcount.saving.archive import Arrays, Meta, floats, indices, nest, require, within
from femcount.words import listing


class MissingFunctionError(InputError):
    """The file is sound, but the functions that go with it were not given, or not the same."""


def pack_data(data: Observations) -> tuple[Meta, Arrays]:
    meta, arrays = data.to_arrays()
    if data.population is not None:
        meta["people"], own = _pack_field(data.population, data)
        arrays |= nest("people", own)
    return meta, arrays


def unpack_data(
    meta: Meta, arrays: Arrays, fields: Mapping[str, Any] | None = None
) -> Observations:
    rows = len(floats(arrays, "count", None))
    data = Observations.from_arrays(meta, arrays)
    dimension, shapes = data.frame.dimension, data.regions
    require(dimension in (1, 2) and data.aggregate in ("integral", "mean"), "the data are unknown")
    require(
        min(floats(arrays, "exposure", rows).min(), data.count.min()) >= 0, "a count is negative"
    )
    require(len(data.region_ids) == len(shapes), "the regions and their ids differ in number")
    indices(arrays, "region", len(shapes), rows)
    indices(arrays, "subject", len(data.subject_ids), rows)
    if dimension == 1:
        require(
            (np.diff(floats(arrays, "supports", None, 2)) >= 0).all(), "an interval is reversed"
        )
    else:
        if data.at_points:
            xy = shapely.get_coordinates(shapes)
            require(len(xy) == len(shapes) and np.isfinite(xy).all(), "a point is broken")
        shapes = np.append(shapes[:0] if data.at_points else shapes, data.domain)
        polygons = np.isin(shapely.get_type_id(shapes), (3, 6)) & (shapely.area(shapes) > 0)
        require(polygons.all() and np.isfinite(shapely.length(shapes)).all(), "a region is broken")
    if data.points is not None or data.point_row is not None:
        indices(arrays, "point_row", rows, len(floats(arrays, "points", None, dimension)))
    if (ranges := data.censored) is not None:
        require(ranges.shape == (rows, 2) and ranges.dtype == float, "the ranges are broken")
        low, high = ranges[~np.isnan(ranges).all(axis=1)].T
        require(((low >= 0) & (low <= high) & (high < np.inf)).all(), "a range is broken")
    if "people" in meta:
        people = _unpack_field(meta["people"], within("people", arrays), fields or {})
        data = replace(data, population=people)
    return data


def pack_fitted(model: Model, surface: Surface) -> tuple[Meta, Arrays]:
    (description, of_model), (element, of_surface) = _pack_model(model), _pack_surface(surface)
    meta = {"model": description, "surface": element}
    return meta, nest("model", of_model) | nest("surface", of_surface)


def unpack_fitted(meta: Meta, arrays: Arrays, fields: Mapping[str, Any]) -> tuple[Model, Surface]:
    model = _unpack_model(meta["model"], within("model", arrays), fields)
    return model, _unpack_surface(meta["surface"], within("surface", arrays), model)


def _pack_model(model: Model) -> tuple[Meta, Arrays]:
    meta: Meta = {"design": model.design.to_dict(), "data": [], "fields": []}
    arrays = {"covariates": model.covariates, "offset": model.offset}
    packed = {
        "data": [pack_data(part) for part in model.parts],
        "fields": [_pack_field(field, model.parts[0]) for field in model.fields.values()],
    }
    for group, members in packed.items():
        for index, (description, own) in enumerate(members):
            meta[group].append(description)
            arrays |= nest(f"{group}/{index}", own)
    return meta, arrays


def _unpack_model(meta: Meta, arrays: Arrays, fields: Mapping[str, Any]) -> Model:
    saved = [*meta["fields"], *(part["people"] for part in meta["data"] if "people" in part)]
    functions = {field["name"] for field in saved if field["raster"] is None}
    if unused := set(fields) - functions:
        raise MissingFunctionError(
            f"The saved fit needs no function for {listing(sorted(unused))}. It needs: "
            f"{listing(sorted(functions)) or 'none'}."
        )
    parts = tuple(
        unpack_data(part, within(f"data/{index}", arrays), fields)
        for index, part in enumerate(meta["data"])
    )
    require(len({part.frame for part in parts}) == 1, "the data sets differ in their coordinates")
    named = {
        field["name"]: _unpack_field(field, within(f"fields/{index}", arrays), fields)
        for index, field in enumerate(meta["fields"])
    }
    design, rows = Design.from_dict(meta["design"]), sum(len(part.count) for part in parts)
    require(set(design.field_terms.variables) <= set(named), "a field is missing")
    covariates = floats(arrays, "covariates", rows, len(design.row_names) + len(parts) - 1)
    offset = arrays["offset"].astype(float).reshape(rows)  # -inf where a row has no exposure
    return Model(parts, design, named, covariates, offset)


def _pack_surface(surface: Surface) -> tuple[Meta, Arrays]:
    mesh, posterior = surface.space.mesh, surface.posterior
    matrix = posterior.factor.matrix
    arrays = {"vertices": mesh.vertices, "cells": mesh.cells, "baseline": surface.baseline}
    arrays |= {"theta": posterior.theta, "spread": posterior.spread}
    arrays |= {"indptr": matrix.pattern.indptr, "indices": matrix.pattern.indices}
    arrays |= {
        name: getattr(matrix, name) for name in ("values", "columns", "core", "border", "corner")
    }
    return {"element": surface.space.element}, arrays


def _unpack_surface(meta: Meta, arrays: Arrays, model: Model) -> Surface:
    vertices = floats(arrays, "vertices", None, model.frame.dimension)
    require(np.abs(vertices).max() < 1e50, "the mesh is out of range")
    space = Space(Mesh(vertices, arrays["cells"]), meta["element"])
    require(np.abs(space.mesh.gradients).max() < 1e50, "the mesh has a flat cell")
    baseline = floats(arrays, "baseline", None)
    require(len(baseline) >= model.covariates.shape[1], "coefficients are missing")
    n, p = space.size, len(model.design.field_names) + len(baseline)
    pattern, rank = _unpack_pattern(arrays, space), len(arrays["core"])
    shapes = {
        "values": (pattern.nnz,),
        "columns": (n, rank),
        "core": (rank, rank),
        "border": (n, p),
        "corner": (p, p),
    }
    matrix = Structured(pattern, *(floats(arrays, name, *shape) for name, shape in shapes.items()))
    theta, spread = floats(arrays, "theta", n + p), floats(arrays, "spread", n + p, None)
    return Surface(space, Posterior(theta, Factor(matrix), spread), model.field_terms, baseline)


def _unpack_pattern(arrays: Arrays, space: Space) -> Pattern:
    n = space.size
    columns = indices(arrays, "indices", n, None)
    starts = indices(arrays, "indptr", len(columns) + 1, n + 1)
    whole = starts[0] == 0 and starts[-1] == len(columns) and (np.diff(starts) > 0).all()
    require(whole, "the matrix has broken rows")
    marks = sparse.csr_array((np.ones(len(columns), np.float32), columns, starts), shape=(n, n))
    require(
        marks.has_canonical_format and not (marks != marks.T).nnz, "the matrix is not symmetric"
    )
    cells = incidence(space.dofs, n)
    needed = cells.T @ cells
    require(needed.multiply(marks).nnz == needed.nnz, "the matrix does not fit the mesh")
    return Pattern(starts, columns.astype(np.int32))


def _pack_field(field: Field, data: Observations) -> tuple[Meta, Arrays]:
    """A raster; or for a function a few of its values, by which `load` knows it again."""
    meta = {"name": field.name, "frame": field.frame.to_dict(), "raster": None}
    if field.raster is not None:
        grid = {name: getattr(field.raster, name) for name in ("extent", "crs", "categories")}
        return meta | {"raster": grid, "notes": field.notes}, {"values": field.raster.values}
    points = Mesh.cover(data.domain, 20).centroids
    if data.frame.dimension == 2:
        points = points[shapely.contains_xy(data.domain, *points.T)]
    return meta, {"points": points, "values": field(points)}


def _unpack_field(meta: Meta, arrays: Arrays, functions: Mapping[str, Any]) -> Field:
    name, frame = meta["name"], Frame.from_dict(meta["frame"])
    if (grid := meta["raster"]) is not None:
        raster = Raster(arrays["values"], grid["extent"], grid["crs"], np.nan, grid["categories"])
        return replace(as_field(name, raster, frame), notes=tuple(meta.get("notes", ())))
    if not callable(functions.get(name)):
        raise MissingFunctionError(
            f"This fit used a function as {name!r}, and files hold no code. Give it back with "
            f"fc.load(path, fields={{{name!r}: function}}), or fit with a raster instead."
        )
    field, points = (
        Field(name, functions[name], frame),
        floats(arrays, "points", None, frame.dimension),
    )
    if len(points) and not np.allclose(field(points), arrays["values"], 1e-6, 0, equal_nan=True):
        raise MissingFunctionError(
            f"The function given for {name!r} has other values than the one that was fitted. "
            "Give the original."
        )
    return field
