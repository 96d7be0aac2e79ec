# %% [markdown]
# # A network that only looks as if it matters
#
# Six hundred people pass a habit on to their friends. Colleagues have no influence,
# but two thirds of all friends are colleagues too.

# %%
import pysal_ordsar as ordsar
from pysal_ordsar import builders

both_kinds, friends_only, colleagues_only = (
    builders.random_network(
        600, density, directed=False, islands=False, rng=seed
    ).sparse
    for seed, density in enumerate([0.008, 0.004, 0.004])
)
networks = {
    "friends": ordsar.Weights((both_kinds + friends_only) > 0, "r"),
    "colleagues": ordsar.Weights((both_kinds + colleagues_only) > 0, "r"),
}
data = ordsar.simulate(networks["friends"], rho=0.6, rng=0)

# %% [markdown]
# Fitted alone, each network is significant.

# %%
for name, w in networks.items():
    alone = ordsar.fit("y ~ x", data, w)
    p = alone.diagnostics().loc["lr", "p_value"]
    print(f"{name}: rho {alone.rho:.2f}, p = {p:.1g}")

# %% [markdown]
# Given friends, colleagues add nothing.

# %%
together = ordsar.fit("y ~ x", data, networks)
print(together.networks()[["estimate", "std_err", "statistic", "p_value"]].round(3))
