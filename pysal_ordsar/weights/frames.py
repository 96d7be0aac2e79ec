"""The geometry of a table, found without importing geopandas."""

from typing import Any


def geometry_of(data: Any) -> Any:
    """A GeoDataFrame's active geometry, or else its only one; None if it has none."""
    if not hasattr(data, "active_geometry_name"):
        return None
    names = [name for name, dtype in data.dtypes.items() if dtype.name == "geometry"]
    if data.active_geometry_name in names:
        return data.geometry
    return data[names[0]] if len(names) == 1 else None
