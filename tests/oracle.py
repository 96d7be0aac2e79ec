"""Slow dense formulas that share no code with the package, and awkward weights."""

from functools import cache
from types import SimpleNamespace

import numpy as np
from scipy import optimize

KINDS = (
    "symmetric",
    "standardised",
    "directed",
    "signed",
    "signed_symmetric",
    "disconnected",
    "nilpotent",
    "badly_scaled",
    "cycles",
    "diagonal",
)


def standardise(w):
    sums = w.sum(axis=1, keepdims=True)
    return w / np.where(sums == 0, 1, sums)


def random_weights(kind, n, rng):
    w = (rng.random((n, n)) < rng.uniform(2, 4) / n) * rng.uniform(0.2, 1, (n, n))
    w[1, 0] = 1
    np.fill_diagonal(w, 0)
    if kind.startswith("signed"):
        w *= rng.choice([-1, 1], (n, n))
    if kind in ("symmetric", "signed_symmetric", "standardised"):
        w = w + w.T
    if kind == "standardised":
        return standardise(w)
    if kind == "disconnected":
        groups = np.r_[0, 0, rng.integers(0, 4, n - 2)]
        return standardise((w + w.T) * (groups[:, None] == groups))
    if kind == "nilpotent":
        order = rng.permutation(n)
        return np.tril(w)[np.ix_(order, order)]
    if kind == "badly_scaled":
        return w * 10 ** rng.uniform(-1.5, 1.5, (n, 1)) * 10.0 ** rng.integers(-8, 8)
    if kind == "cycles":
        return np.eye(n)[np.roll(np.arange(n), 1)][rng.permutation(n)] * (1 - np.eye(n))
    return w + 0.7 * np.eye(n) if kind == "diagonal" else w


def poles(w):
    """The interval for rho, if the extreme eigenvalues are well separated."""
    values = np.linalg.eigvals(w)
    scale = abs(values).max() or abs(w).max()
    real = values.real[(abs(values.imag) < 1e-7 * scale) & (abs(values) > 1e-4 * scale)]
    lower = 1 / real.min() if (real < 0).any() else -np.inf
    return lower, 1 / real.max() if (real > 0).any() else np.inf, scale


def multiplier(w, rho):
    """G = (I - rho W)^-1 W."""
    return np.linalg.solve(np.eye(len(w)) - rho * w, w)


def draw(model, w, rho, rng, k=2):
    n = len(w)
    x, noise = rng.normal(size=(n, k)), rng.normal(size=n)
    trend, a = 1 + x.sum(axis=1), np.eye(n) - rho * w
    if model == "lag":
        return np.linalg.solve(a, trend + noise), x
    return trend + np.linalg.solve(a, noise), x


def at(model, y, x, w, rho, lam=0.0, w2=None, d=None, adjust=False):
    """Generalised least squares and the log-likelihood at given rho and lambda."""
    n, k = x.shape
    a = np.eye(n) - rho * w
    if model == "car":
        root = np.linalg.cholesky(a if d is None else d[:, None] * a).T
        left = right = root
    elif model == "sac":
        right = np.eye(n) - lam * (w if w2 is None else w2)
        left = right @ a
    else:
        left, right = a, {"lag": np.eye(n), "error": a}[model]
    z = right @ x
    beta = np.linalg.lstsq(z, left @ y, rcond=None)[0]
    dof = n - k if adjust else n
    sig2 = np.sum((left @ y - z @ beta) ** 2) / dof
    logll = np.linalg.slogdet(left)[1] - dof / 2 * np.log(2 * np.pi * np.e * sig2)
    if adjust:
        logll -= (np.linalg.slogdet(z.T @ z)[1] - np.linalg.slogdet(x.T @ x)[1]) / 2
    return SimpleNamespace(beta=beta, sig2=sig2, logll=logll, left=left, right=right)


def heights(model, y, x, w, rhos):
    """The log-likelihood of `at` for a lag, error or CAR model, at many rho at once."""
    a = np.eye(len(y)) - np.multiply.outer(rhos, w)
    left = np.linalg.cholesky(a).mT if model == "car" else a
    q, e = np.linalg.qr(x if model == "lag" else left @ x).Q, left @ y[:, None]
    sig2 = np.mean((e - q @ (q.mT @ e)) ** 2, axis=(1, 2))
    return np.linalg.slogdet(left)[1] - len(y) / 2 * np.log(2 * np.pi * np.e * sig2)


def maximise(function, lower, upper, scale, points=300, on_grid=None):
    """A fine grid, and Brent's method on each of its peaks.

    `on_grid` is the same function for an array, which is quicker.
    """
    angles = np.linspace(np.arctan(lower * scale), np.arctan(upper * scale), points)
    angles[[0, -1]] += [1e-7, -1e-7]
    on_grid = on_grid or np.vectorize(function)
    values = np.r_[-np.inf, on_grid(np.tan(angles) / scale), -np.inf]
    found = [
        optimize.minimize_scalar(
            lambda angle: -function(np.tan(angle) / scale),
            bounds=(angles[max(i - 1, 0)], angles[min(i + 1, points - 1)]),
            options={"xatol": 1e-12},
        )
        for i in np.flatnonzero(
            (values[1:-1] >= values[2:]) & (values[1:-1] >= values[:-2])
        )
    ]
    best = min(found, key=lambda peak: peak.fun)
    return np.tan(best.x) / scale, -best.fun


def covariance(model, y, x, w, spatial, **options):
    """The inverse Fisher information of a normal vector, by numerical derivatives."""
    fit, k, q = at(model, y, x, w, *spatial, **options), x.shape[1], len(spatial)

    @cache
    def unit_moments(*coefficients):
        there = at(model, y, x, w, *coefficients, **options)
        inverse = np.linalg.inv(there.left)
        return inverse @ (there.right @ x), inverse @ inverse.T

    def moments(theta):
        mean, variance = unit_moments(*theta[k:-1])
        return mean @ theta[:k], theta[-1] * variance

    theta = np.r_[fit.beta, spatial, fit.sig2]
    g = multiplier(w, spatial[0])
    steps = np.r_[np.ones(k), np.full(q, 3e-5 / np.linalg.norm(g, 2)), fit.sig2 / 2]
    means, variances = [], []
    for step in np.diag(steps):
        above, below = moments(theta + step), moments(theta - step)
        means.append(fit.left @ (above[0] - below[0]) / np.sqrt(4 * fit.sig2))
        change = fit.left @ (above[1] - below[1]) @ fit.left.T
        variances.append(change.ravel() / (2 * fit.sig2))
    scores = np.hstack([means, np.array(variances) / np.sqrt(2)])
    size = np.linalg.norm(scores, axis=1)
    unit = scores / size[:, None]
    return np.linalg.inv(unit @ unit.T) * np.outer(steps / size, steps / size)


def with_constant(x):
    return np.column_stack([np.ones(len(x)), x])


def dense_fit(y, x, lags=(), errors=(), weights=None):
    """ML on any networks with case weights, from several starts, and its covariance."""
    n, p = len(y), len(lags)
    root = np.ones(n) if weights is None else np.sqrt(weights)

    def filters(theta):
        a = np.eye(n) - sum(c * w for c, w in zip(theta[:p], lags))
        b = np.eye(n) - sum(c * w for c, w in zip(theta[p:], errors))
        return a, b

    def fit(theta):
        a, b = filters(theta)
        right = root[:, None] * b
        beta = np.linalg.lstsq(right @ x, right @ a @ y)[0]
        sig2 = np.mean((right @ (a @ y - x @ beta)) ** 2)
        logll = np.linalg.slogdet(right @ a)[1] - n / 2 * np.log(
            2 * np.pi * np.e * sig2
        )
        return SimpleNamespace(theta=theta, beta=beta, sig2=sig2, logll=logll, a=a, b=b)

    def is_beyond(matrix):
        if abs(matrix - np.eye(n)).sum(axis=1).max() < 1:  # Gershgorin's discs miss 0
            return False
        values = np.linalg.eigvals(matrix)
        return ((abs(values.imag) < 1e-9) & (values.real <= 0)).any()

    def loss(theta):
        return 1e9 if any(map(is_beyond, filters(theta))) else -fit(theta).logll

    q = p + len(errors)
    runs = [
        optimize.minimize(loss, start, method="Nelder-Mead", tol=1e-8)
        for start in (np.full(q, 0.05), np.resize([0.3, -0.3], q))
    ]
    best = fit(min(runs, key=lambda run: run.fun).x)

    def moments(values):
        a, b = filters(values[x.shape[1] : -1])
        spread = np.linalg.inv(root[:, None] * b @ a)
        return np.linalg.solve(a, x @ values[: x.shape[1]]), values[
            -1
        ] * spread @ spread.T

    best.estimates = np.r_[best.beta, best.theta]
    best.mean, best.variance = moments(np.r_[best.estimates, best.sig2])
    best.std_err = fisher_std_err(moments, np.r_[best.estimates, best.sig2])[:-1]
    return best


def fisher_std_err(moments, values):
    """For a normal vector whose mean and covariance are `moments(values)`."""
    whiten = np.linalg.inv(np.linalg.cholesky(moments(values)[1]))
    scores = []
    for step in np.diag(1e-5 * np.maximum(abs(values), 0.1)):
        above, below = moments(values + step), moments(values - step)
        change = whiten @ (above[1] - below[1]) @ whiten.T / np.sqrt(2)
        both = np.r_[whiten @ (above[0] - below[0]), change.ravel()]
        scores.append(both / (2 * step.sum()))
    return np.sqrt(np.linalg.inv(np.inner(scores, scores)).diagonal())


def trace_effects(s, units=None):
    """The direct, indirect and total effect of a matrix of effects."""
    return np.array([np.trace(s), s.sum() - np.trace(s), s.sum()]) / (units or len(s))


def near(n, k, rng):
    """Row-standardised links to the k nearest of n random points."""
    points = rng.random((n, 2))
    ranks = np.linalg.norm(points[:, None] - points, axis=2).argsort().argsort()
    return ((ranks > 0) & (ranks <= k)) / k
