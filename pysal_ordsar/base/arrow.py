"""polars and pyarrow data as pandas data. Neither library is imported here."""

import sys
from typing import Any

import pandas as pd


def is_arrow_table(data: object) -> bool:
    """Whether `data` is a polars or pyarrow table."""
    return _is(data, "polars", "DataFrame") or _is(
        data, "pyarrow", "Table", "RecordBatch"
    )


def is_named_column(data: Any) -> bool:
    """Whether `data` is a polars column with a name. pyarrow's have none."""
    return _is(data, "polars", "Series") and bool(data.name)


def from_arrow(data: Any) -> pd.DataFrame | None:
    """A polars or pyarrow table or column as a DataFrame; None for anything else."""
    if _is(data, "polars", "DataFrame"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data})
    if _is(data, "polars", "Series"):
        return pd.DataFrame({data.name or 0: _from_polars(data)})
    if _is(data, "pyarrow", "Array", "ChunkedArray"):
        return _from_pyarrow(data).to_frame(0)
    if not is_arrow_table(data):
        return None
    columns = dict(enumerate(map(_from_pyarrow, data.columns)))
    frame = pd.DataFrame(columns).set_axis(data.column_names, axis="columns")
    # pyarrow stores a pandas index that has no name as columns like these.
    unnamed = [name for name in frame if name.startswith("__index_level_")]
    if not unnamed:
        return frame
    return frame.set_index(unnamed).rename_axis([None] * len(unnamed))


def without_arrow(column: pd.Series) -> pd.Series:
    """An Arrow-backed column in the type that pandas has for its values."""
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column
    values = sys.modules["pyarrow"].array(column.array)
    return _from_pyarrow(values).set_axis(column.index).rename(column.name)


def _is(data: object, library: str, *classes: str) -> bool:
    module = sys.modules.get(library)
    if module is None:
        return False
    return isinstance(data, tuple(getattr(module, name) for name in classes))


def _from_polars(column: Any) -> Any:
    # polars' own to_pandas would need pyarrow.
    polars = sys.modules["polars"]
    if column.dtype == polars.Enum:
        levels = column.dtype.categories.to_list()
        return pd.Categorical(column.to_numpy(), levels, ordered=True)
    if column.dtype == polars.Categorical:
        return pd.Categorical(column.to_numpy())
    if column.dtype.is_nested():
        return pd.Series(column.to_list(), dtype=object)
    if column.dtype.is_integer() and column.null_count():
        whole = pd.Series(pd.array(column.fill_null(0).to_numpy()))
        return whole.mask(column.is_null().to_numpy())
    return column.to_numpy()


def _from_pyarrow(values: Any) -> pd.Series:
    is_integer = sys.modules["pyarrow"].types.is_integer
    if is_integer(values.type) and values.null_count:
        whole = pd.Series(pd.array(values.fill_null(0).to_numpy()))
        return whole.mask(values.is_null().to_pandas())
    column = values.to_pandas(date_as_object=False)
    if isinstance(column.dtype, pd.CategoricalDtype) and not column.cat.ordered:
        # A dictionary lists values as they first appear, which must not pick the
        # baseline category.
        return column.cat.reorder_categories(column.cat.categories.sort_values())
    return column
