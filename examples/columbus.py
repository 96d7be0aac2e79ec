# %% [markdown]
# # Crime in Columbus
#
# From a GeoDataFrame and a GAL file to a spatial lag model, checked against spreg.
# The data are Anselin's (1988), and come with libpysal.

# %%
import geopandas
import libpysal

import pysal_ordsar as ordsar

data = geopandas.read_file(libpysal.examples.get_path("columbus.shp"))
w = libpysal.graph.read_gal(libpysal.examples.get_path("columbus.gal")).transform("r")

# %% [markdown]
# The call is the same as for `spreg.ML_Lag`.

# %%
result = ordsar.ML_Lag(
    data["CRIME"], data[["INC", "HOVAL"]], w, name_w="columbus.gal", name_ds="Columbus"
)
print(result.summary)
print(f"\nrho = {result.rho:.4f}")

# %% [markdown]
# Refit with spreg's dense method, and compare.

# %%
print(ordsar.cross_check(result).round(4))
