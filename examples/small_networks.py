# %% [markdown]
# # Dow, Burton and White's study, with the cure
#
# Random and nested networks of 20, 30 and 40 units, and four values of rho. Their
# regressor's autocorrelation was 0, 0.4 or 0.8, and this takes the middle one. It needs
# the `plot` extra, and writes `small_networks.png`.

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
    x_rho=0.4,
    sigma=9 / 8,  # their errors have variance 81, and their regressor's shocks 64
    draws=500,
    rng=0,
)

# %% [markdown]
# With 500 draws, a coverage near 95% has a Monte Carlo error of one point.

# %%
cells = table.set_index(["parameter", "estimator", "weights", "rho"]).sort_index()
summary = cells.loc["x", "ml"][["efficiency"]].assign(
    ml_bias=cells.loc["rho", "ml"]["bias"],
    adjusted_bias=cells.loc["rho", "adjusted"]["bias"],
    wald_coverage=cells.loc["rho", "ml"]["coverage"],
    adjusted_coverage=cells.loc["rho", "adjusted"]["coverage"],
)
print(summary.round(3).to_string())
print("Failed fits:", table["failed"].sum())

# %%
ax = ordsar.plots.monte_carlo(table, "coverage")
ax.figure.savefig("small_networks.png", dpi=100)
