"""Arrow data as pandas data. polars and pyarrow are imported only to read a stream."""

import sys
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import pandas as pd

from .errors import InputError, InputTypeError
from .types import is_instance


@dataclass(frozen=True)
class _Unreadable:
    """Fills a column that pandas cannot hold, so that it fails only if it is used."""

    kind: str


def is_arrow_table(data: object) -> bool:
    """Whether `data` is a polars or pyarrow table."""
    return is_instance(data, "polars", "DataFrame") or _is_pyarrow_table(data)


def is_named_column(data: Any) -> bool:
    """Whether `data` is a polars column with a name. pyarrow's have none."""
    return is_instance(data, "polars", "Series") and bool(data.name)


def opened(data: Any) -> Any:
    """An argument that can be read twice, with any row labels where pandas has them.

    Another library's Arrow stream becomes a table, and a table that stores a pandas
    index becomes a DataFrame. Anything else stays as it is.
    """
    if _is_foreign_stream(data):
        data = _read_stream(data)
    is_labelled = _is_pyarrow_table(data) and _stored_index(data)[0] is not None
    return from_arrow(data) if is_labelled else data


def from_arrow(data: Any) -> pd.DataFrame | None:
    """An Arrow table or column as a DataFrame; None for anything else."""
    if _is_foreign_stream(data):
        data = _read_stream(data)
    if is_instance(data, "polars", "DataFrame"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data})
    if is_instance(data, "polars", "Series"):
        return pd.DataFrame({data.name or 0: _from_polars(data)})
    if is_instance(data, "pyarrow", "Array", "ChunkedArray"):
        return _from_pyarrow(data).to_frame(0)
    if not _is_pyarrow_table(data):
        return None
    index, levels = _stored_index(data)
    data = data.drop_columns(levels)
    columns = dict(enumerate(map(_if_readable, data.columns)))
    frame = pd.DataFrame(columns).set_axis(data.column_names, axis="columns")
    return frame if index is None else frame.set_axis(index)


def without_arrow(column: pd.Series) -> pd.Series:
    """An Arrow-backed column in the type that pandas has for its values."""
    if column.dtype == object and isinstance(next(iter(column), None), _Unreadable):
        raise InputTypeError(
            f"Column {column.name!r} has type {column.iloc[0].kind}, which pandas "
            "cannot hold. Cast it to numbers or text."
        )
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column
    values = _from_pyarrow(sys.modules["pyarrow"].array(column.array))
    return values.set_axis(column.index).rename(column.name)


def _is_pyarrow_table(data: object) -> bool:
    return is_instance(data, "pyarrow", "Table", "RecordBatch")


def _is_foreign_stream(data: object) -> bool:
    return hasattr(data, "__arrow_c_stream__") and not (
        isinstance(data, pd.DataFrame | pd.Series)
        or is_instance(data, "polars", "DataFrame", "Series")
        or is_instance(data, "pyarrow", "Table", "RecordBatch", "ChunkedArray")
    )


def _read_stream(stream: Any) -> Any:
    kind = type(stream).__name__
    if find_spec("pyarrow"):
        pyarrow = import_module("pyarrow")
        try:
            table = pyarrow.table(stream)
        except pyarrow.ArrowInvalid:  # the stream of one column
            table = pyarrow.chunked_array(stream)
    elif find_spec("polars"):
        table = import_module("polars").DataFrame(stream)
    else:
        raise InputTypeError(f"Reading a {kind} needs pyarrow: pip install pyarrow.")
    if not len(table):
        raise InputError(
            f"The {kind} gives no rows. If it can be read only once, keep "
            "pyarrow.table() of it and pass that."
        )
    return table


def _stored_index(table: Any) -> tuple[pd.Index | None, list[str]]:
    """The pandas index that a table stores, if not the default, and its columns."""
    stored = table.schema.pandas_metadata or {}
    levels = stored.get("index_columns", [])
    if levels and isinstance(span := levels[0], dict):  # a RangeIndex has no column
        index = pd.RangeIndex(
            *map(span.get, ("start", "stop", "step")), name=span["name"]
        )
        is_default = index.equals(pd.RangeIndex(len(table))) and index.name is None
        return None if is_default or len(index) != len(table) else index, []
    # An index with no name is known by its columns' names, if the metadata is lost.
    unnamed = [n for n in table.column_names if n.startswith("__index_level_")]
    levels = [name for name in levels if name in table.column_names] or unnamed
    if not levels:
        return None, []
    values = [_from_pyarrow(table[name]) for name in levels]
    names = [None if name in unnamed else name for name in levels]
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(values, names=names), levels
    return pd.Index(values[0]).rename(names[0]), levels


def _from_polars(column: Any) -> Any:
    # polars' own to_pandas would need pyarrow.
    polars = sys.modules["polars"]
    if column.dtype == polars.Enum:
        levels = column.dtype.categories.to_list()
        return pd.Categorical(column.to_numpy(), levels, ordered=True)
    if column.dtype == polars.Categorical:
        return pd.Categorical(column.to_numpy())
    if str(column.dtype).endswith("Int128"):  # which NumPy lacks
        narrow = column.cast(polars.Int64, strict=False)
        if narrow.null_count() > column.null_count():
            return pd.Series(column.to_list(), dtype=object)
        column = narrow
    if column.dtype.is_nested():
        return pd.Series(column.to_list(), dtype=object)
    if column.dtype.is_integer() and column.null_count():
        whole = pd.Series(pd.array(column.fill_null(0).to_numpy()))
        return whole.mask(column.is_null().to_numpy())
    return column.to_numpy()


def _if_readable(values: Any) -> pd.Series:
    try:
        return _from_pyarrow(values)
    except (sys.modules["pyarrow"].ArrowException, LookupError, TypeError, ValueError):
        return pd.Series([_Unreadable(str(values.type))] * len(values))


def _from_pyarrow(values: Any) -> pd.Series:
    pyarrow = sys.modules["pyarrow"]
    if pyarrow.types.is_integer(values.type) and values.null_count:
        whole = pd.Series(pd.array(values.fill_null(0).to_numpy()))
        return whole.mask(values.is_null().to_pandas())
    if not pyarrow.types.is_dictionary(values.type):
        return values.to_pandas(date_as_object=False)
    if isinstance(values, pyarrow.ChunkedArray):
        values = values.combine_chunks()
    levels = _from_pyarrow(values.dictionary).array
    codes = values.indices.cast("int64").fill_null(-1).to_numpy()
    if values.type.ordered:
        return pd.Series(pd.Categorical.from_codes(codes, levels, ordered=True))
    # A dictionary lists values as they first appear, which must not pick the baseline.
    column = pd.Series(pd.Categorical.from_codes(codes, levels))
    return column.cat.reorder_categories(column.cat.categories.sort_values())
