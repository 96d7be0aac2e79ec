# %% [markdown]
# # Learning weights from the growth of US state incomes
#
# Learn W on the years to 1999, and then use it on later years, which it has never
# seen. With no years to spare, read `learned.summary`, which holds out each block of
# years in turn. This needs the `plot` extra, and writes `learn_income.png`.

# %%
import geopandas
import libpysal
import numpy as np
import pandas as pd

import pysal_ordsar as ordsar

income = pd.read_csv(libpysal.examples.get_path("usjoin.csv"), index_col="Name")
levels = np.log(income.drop(columns="STATE_FIPS")).T.rename(index=int)
growth = levels.diff().dropna()
contiguity = libpysal.graph.read_gal(libpysal.examples.get_path("states48.gal"))

# %%
learned = ordsar.learn_weights(growth.loc[:1999], candidates=contiguity)
print(learned.weights)
print(f"Cross-validation chose a penalty of {learned.penalty:g}")

# %% [markdown]
# ## The national cycle
#
# All states boom and slump together, and the learner allows for that. Without the
# common shock, the cycle passes for dependence among neighbours.

# %%
naive = ordsar.learn_weights(
    growth.loc[:1999],
    candidates=contiguity,
    penalty=learned.penalty,
    common_shock=False,
)
print(f"rho is {learned.rho:.2f} with the shock, and {naive.rho:.2f} without it")

# %% [markdown]
# ## Which links to believe
#
# `stability` is the share of resamples that move a link from its prior the same way.

# %%
links = learned.links(draws=40)
stable = links[links["stability"] >= 0.95]
print(f"{len(stable)} of {len(links)} links are stable. The heaviest:")
print(stable.nlargest(5, "weight").round(2).to_string(index=False))

# %% [markdown]
# ## A later year
#
# Did poorer states grow faster in 2000? `learned.prior` is row-standardised contiguity.

# %%
year = pd.DataFrame({"growth": growth.loc[2000], "start": levels.loc[1999]})
choices = {"learned": learned.weights, "contiguity": learned.prior}
fits = {
    name: ordsar.fit("growth ~ start", year, w, "error") for name, w in choices.items()
}
for name, fit in fits.items():
    print(f"{name}: lambda {fit.lam:.3f}, log-likelihood {fit.logll:.2f}")

# %% [markdown]
# One year says little, so here is the gain in log-likelihood for each of the ten.

# %%
later = growth.loc[2000:].T
logll = {
    name: ordsar.fit_many(later, None, w, "error")["logll"]
    for name, w in choices.items()
}
print((logll["learned"] - logll["contiguity"]).round(2).to_dict())

# %%
states = geopandas.read_file(libpysal.examples.get_path("us48.shp")).set_index(
    "STATE_NAME"
)
ax = ordsar.plots.links(learned, states, stability=links)
ax.figure.savefig("learn_income.png", dpi=100, bbox_inches="tight")
