"""Arrow's and polars' tables and columns as pandas' own, and Parquet and Feather files."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from femcount.errors import InputError
from femcount.reading.files import reading_errors
from femcount.reading.limits import check_limit, check_shape

_PARQUET = (".parquet", ".pq", ".geoparquet")
SUFFIXES = (*_PARQUET, ".feather", ".arrow", ".ipc")


def as_pandas(source: Any) -> Any:
    """A table or a column in pandas' usual types, if it is Arrow's or polars'; else as it is."""
    if isinstance(source, pd.DataFrame):
        backed = [at for at, dtype in enumerate(source.dtypes) if isinstance(dtype, pd.ArrowDtype)]
        frame = source.copy(deep=False) if backed else source
        for position in backed:
            frame.isetitem(position, as_pandas(source.iloc[:, position]))
        return frame
    if isinstance(source, pd.Series | pd.Index):
        if not isinstance(source.dtype, pd.ArrowDtype):
            return source
        index = source.index if isinstance(source, pd.Series) else None
        return pd.Series(_column(source.array).array, index, name=source.name)
    if isinstance(source, Mapping):
        return {name: as_pandas(column) for name, column in source.items()}
    if type(source).__module__.startswith("polars"):
        return _from_polars(source)
    if hasattr(source, "__arrow_c_stream__") or hasattr(source, "__arrow_c_array__"):
        is_column = hasattr(source, "type")
        return _column(source) if is_column else _table(_pyarrow().table(source))
    return source.to_pandas() if hasattr(source, "to_pandas") else source


def read_arrow(path: Path, geometry: str) -> pd.DataFrame:
    """A Parquet or Feather file, with rows numbered from 1."""
    is_parquet = path.suffix.lower() in _PARQUET
    with reading_errors(path, "Parquet" if is_parquet else "Feather"):
        import pyarrow.dataset

        file = pyarrow.dataset.dataset(path.resolve(), format="parquet" if is_parquet else "ipc")
        rows = file.count_rows()
        check_shape((rows, len(file.schema)), path.name)
        if geometry == "Polygon" and b"geo" in (file.schema.metadata or {}):
            check_limit("features", rows, path.name)
        frame = _table(file.to_table())
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    return frame.set_axis(range(1, len(frame) + 1))


def _pyarrow() -> Any:
    try:
        import pyarrow
    except ImportError:
        raise InputError(
            "Arrow's and polars' tables need pyarrow. "
            "Install it with: pip install 'femcount[parquet]'"
        ) from None
    return pyarrow


def _from_polars(source: Any) -> Any:
    import polars

    _pyarrow()
    if isinstance(source, polars.LazyFrame):
        source = source.collect()
    # Unlike an Enum's, a Categorical's levels are in no order that the user chose.
    frame = source.to_frame() if isinstance(source, polars.Series) else source
    check_shape(frame.shape, "the table")
    table = _table(frame.cast({polars.Categorical: polars.String}).to_arrow())
    return table.iloc[:, 0].rename(source.name or None) if frame is not source else table


def _column(values: Any) -> pd.Series:
    pyarrow = _pyarrow()
    values = values if isinstance(values, pyarrow.ChunkedArray) else pyarrow.array(values)
    return values.to_pandas(date_as_object=False).rename(None)


def _table(table: Any) -> pd.DataFrame:
    """A DataFrame, or a GeoDataFrame if the table declares a geometry in either standard's way."""
    metadata = table.schema.metadata or {}
    kinds = [(field.metadata or {}).get(b"ARROW:extension:name", b"") for field in table.schema]
    if b"geo" in metadata:
        import geopandas

        # geopandas reads GeoParquet's metadata only from a file.
        pyarrow = _pyarrow()
        file = pyarrow.BufferOutputStream()
        with pyarrow.ipc.new_file(file, table.schema) as writer:
            writer.write_table(table.unify_dictionaries())
        return geopandas.read_feather(pyarrow.BufferReader(file.getvalue()))
    if any(kind.startswith(b"geoarrow") for kind in kinds):
        import geopandas

        return geopandas.GeoDataFrame.from_arrow(table)
    for position, field in enumerate(table.schema):
        # polars writes lists of text in a layout that Arrow can't convert for pandas.
        if field.type.num_fields and "_view" in str(field.type):
            plain = _pyarrow().array(table.column(position).to_pylist())
            table = table.set_column(position, field.name, plain)
    return as_pandas(table.to_pandas(date_as_object=False))
