# %% [markdown]
# # Dow, Burton and White's study, with the cure
#
# Their 72 cells: random and nested networks of 20, 30 and 40 units, four values of
# rho, and three of the regressor's autocorrelation. This takes about half a minute,
# needs the `plot` extra, and writes `small_networks.png`.

# %%
import pysal_ordsar as ordsar
from pysal_ordsar import builders

networks = {}
for n in (20, 30, 40):
    networks[f"random {n}"] = builders.random_network(
        n, 0.1, islands=False, transform="r", rng=n
    )
    networks[f"nested {n}"] = builders.nested_blocks(n, transform="r")

table = ordsar.monte_carlo(
    networks,
    rho=[0.2, 0.4, 0.6, 0.8],
    model="error",
    x_rho=[0, 0.4, 0.8],
    sigma=9 / 8,  # their errors have variance 81, and their regressor's shocks 64
    draws=2000,
    rng=0,
)

# %% [markdown]
# Each figure is the mean over the three autocorrelations of the regressor.

# %%
means = table.groupby(["parameter", "estimator", "weights", "rho"]).mean()
summary = means.loc["x", "ml"][["efficiency"]].assign(
    ml_bias=means.loc["rho", "ml"]["bias"],
    adjusted_bias=means.loc["rho", "adjusted"]["bias"],
    wald_coverage=means.loc["rho", "ml"]["coverage"],
    adjusted_coverage=means.loc["rho", "adjusted"]["coverage"],
)
print(summary.round(3).to_string())
print("Failed fits:", table["failed"].sum())

# %%
ax = ordsar.plots.monte_carlo(table[table["x_rho"] == 0.4], "coverage")
ax.figure.savefig("small_networks.png", dpi=100)
