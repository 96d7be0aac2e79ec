# %% [markdown]
# # Xu's study of starting values
#
# Xu (1998) drew 30 outcomes at each of nine values of rho on an 8-node network, and
# ran Newton's method on each. This redoes the study with ten new draws at each. It
# needs the `plot` extra, and writes `starts.png`.

# %%
import pandas as pd

import pysal_ordsar as ordsar

w = ordsar.Weights(
    [
        [0, 2, 1, 3, 0, 0, 0, 0],
        [4, 0, 3, 0, 0, 0, 0, 0],
        [3, 3, 0, 0, 0, 0, 0, 0],
        [4, 3, 3, 0, 0, 0, 0, 0],
        [0, 2, 0, 0, 0, 4, 4, 3],
        [0, 1, 0, 0, 4, 0, 0, 0],
        [0, 0, 0, 0, 4, 0, 0, 0],
        [0, 0, 0, 0, 3, 3, 0, 0],
    ]
)
lower, upper = w.bounds
shares = [0.3, 0.5, 0.7, 0.9]

fits = []
for rho in [s * lower for s in shares] + [0] + [s * upper for s in shares]:
    draws = ordsar.simulate(w, rho, beta=[0, 0], draws=10, rng=0).drop(columns="x")
    fits += [ordsar.ML_Lag(draws[name], None, w, constant=False) for name in draws]

# %% [markdown]
# Plain Newton often jumps out of the bounds of rho, even from Xu's far-end start. A fit
# never does, as it keeps its steps inside a bracket.

# %%
runs = [ordsar.newton_starts(fit) for fit in fits]
print(f"Of {len(fits)} outcomes:")
print(pd.concat(runs).groupby("rule")[["start_inside", "reached_maximum"]].sum())
print("Bracketed fits that converged:", sum(f.convergence.converged for f in fits))

# %%
escapes = [f for f, run in zip(fits, runs) if not run.loc["zero", "inside"]]
ordsar.plots.profile(escapes[0], start="zero").figure.savefig("starts.png", dpi=100)
