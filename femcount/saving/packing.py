"""Data and models as plain data, and back. Nothing read from a file is trusted."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from femcount.data.fields import Field, Raster, as_field
from femcount.data.observations import Observations
from femcount.data.timed_fields import TimedField, layered
from femcount.domains import Interval, domain_of
from femcount.errors import InputError
from femcount.formulas.design import Design
from femcount.geometry.frame import Frame
from femcount.geometry.mesh import Mesh
from femcount.model.model import Model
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
    if (when := data.when) is not None:
        periods = floats(arrays, "periods", len(when.labels), 2)
        within_span = when.span[0] <= periods.min() and periods.max() <= when.span[1] < np.inf
        require(
            dimension == 2 and within_span and (np.diff(periods) > 0).all(), "a period is broken"
        )
        indices(arrays, "period", len(periods), rows)
        if data.points is not None:
            floats(arrays, "times", len(data.points))
    if "people" in meta:
        people = _unpack_field(meta["people"], within("people", arrays), fields or {})
        data = replace(data, population=people)
    return data


def pack_model(model: Model) -> tuple[Meta, Arrays]:
    meta: Meta = {"design": model.design.to_dict(), "data": [], "fields": []}
    arrays = {"covariates": model.covariates, "offset": model.offset, "inputs": model.inputs}
    packed = {
        "data": [pack_data(part) for part in model.parts],
        "fields": [_pack_field(field, model.parts[0]) for field in model.fields.values()],
    }
    for group, members in packed.items():
        for index, (description, own) in enumerate(members):
            meta[group].append(description)
            arrays |= nest(f"{group}/{index}", own)
    return meta, arrays


def unpack_model(meta: Meta, arrays: Arrays, fields: Mapping[str, Any]) -> Model:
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
    require(set(design.of_fields.variables) <= set(named), "a field is missing")
    covariates = floats(arrays, "covariates", rows, len(design.row_names) + len(parts) - 1)
    offset = arrays["offset"].astype(float).reshape(rows)  # -inf where a row has no exposure
    inputs = arrays["inputs"].astype(float).reshape(rows, len(design.of_rows.inputs))
    for column, index in zip(inputs.T, design.of_rows.inputs, strict=True):
        factor, known = design.of_rows.factors[index], column[~np.isnan(column)]
        top = np.inf if factor.ids else len(factor.parts)
        require(
            not factor.categorical or ((known >= 0) & (known < top)).all(), "a level is unknown"
        )
    return Model(parts, design, named, covariates, offset, inputs)


def _pack_field(field: Field, data: Observations) -> tuple[Meta, Arrays]:
    """A raster; or for a function a few of its values, by which `load` knows it again."""
    meta = {"name": field.name, "frame": field.frame.to_dict(), "raster": None}
    if isinstance(field, TimedField):
        return _pack_timed(field, data, meta)
    if field.raster is not None:
        grid = {name: getattr(field.raster, name) for name in ("extent", "crs", "categories")}
        return meta | {"raster": grid, "notes": field.notes}, {"values": field.raster.values}
    points = Mesh.cover(data.domain, 20).centroids
    points = domain_of(data.domain, data.frame).admit(points)[1]
    return meta, {"points": points, "values": field(points)}


def _pack_timed(field: TimedField, data: Observations, meta: Meta) -> tuple[Meta, Arrays]:
    """Its layers, or for a function a few of its values."""
    meta["span"] = {"ends": list(field.span.shape), "frame": field.span.frame.to_dict()}
    if not field.layers:
        points = domain_of(data.domain, data.frame).grid(20)
        return meta, {"points": points, "values": field(points)}
    arrays = {} if field.starts is None else {"starts": field.starts[1:]}
    meta |= {"raster": "layers", "layers": []}
    for index, layer in enumerate(field.layers):
        description, own = _pack_field(layer, data)
        meta["layers"].append(description)
        arrays |= nest(f"layers/{index}", own)
    return meta, arrays


def _unpack_field(meta: Meta, arrays: Arrays, functions: Mapping[str, Any]) -> Field:
    name, frame, span = meta["name"], Frame.from_dict(meta["frame"]), None
    if "span" in meta:
        span = Interval(tuple(meta["span"]["ends"]), Frame.from_dict(meta["span"]["frame"]))
    if span is not None and "layers" in meta:
        layers = tuple(
            _unpack_field(layer, within(f"layers/{index}", arrays), {})
            for index, layer in enumerate(meta["layers"])
        )
        starts = np.r_[-np.inf, floats(arrays, "starts", len(layers) - 1)] if layers[1:] else None
        return layered(frame, span, layers, starts)
    if (grid := meta["raster"]) is not None:
        raster = Raster(arrays["values"], grid["extent"], grid["crs"], np.nan, grid["categories"])
        return replace(as_field(name, raster, frame), notes=tuple(meta.get("notes", ())))
    if not callable(functions.get(name)):
        raise MissingFunctionError(
            f"This fit used a function as {name!r}, and files hold no code. Give it back with "
            f"fc.load(path, fields={{{name!r}: function}}), or fit with a raster instead."
        )
    field, points = (
        TimedField(name, functions[name], frame, span=span)
        if span
        else Field(name, functions[name], frame),
        floats(arrays, "points", None, frame.dimension),
    )
    if len(points) and not np.allclose(field(points), arrays["values"], 1e-6, 0, equal_nan=True):
        raise MissingFunctionError(
            f"The function given for {name!r} has other values than the one that was fitted. "
            "Give the original."
        )
    return field
