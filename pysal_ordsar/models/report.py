"""The summary of a fit, as text, LaTeX and HTML. It computes no estimate."""

import html
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..base.checks import is_constant
from ..base.errors import listing
from ..base.types import Array
from ..likelihood.estimate import Fit
from .design import Layout

_WIDTH = 84
_RULE = "-" * _WIDTH
_SMALL_SAMPLE = 100
_HEADINGS = ("Variable", "Coefficient", "Std.Error", "z-Statistic", "Probability")
_TITLES = {
    "lag": ("MAXIMUM LIKELIHOOD SPATIAL LAG", " WITH SLX - SPATIAL DURBIN MODEL"),
    "error": ("ML SPATIAL ERROR", " WITH SLX (SLX-Error)"),
    "car": ("ML CONDITIONAL AUTOREGRESSION", " WITH SLX"),
    "sac": ("ML SPATIAL LAG AND ERROR (SAC)", " WITH SLX"),
}
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


class Options(NamedTuple):
    """The arguments of a fit that concern only its report."""

    method: str
    epsilon: float
    vm: bool
    latex: bool
    name_y: str
    name_w: str
    name_ds: str


def title(fit: Fit, layout: Layout, method: str) -> str:
    name, with_lags = _TITLES[fit.kind]
    method = method.upper() if fit.has_lag else method
    name += with_lags * bool(layout.lags) + ", ADJUSTED" * fit.model.adjust
    return f"{name} (METHOD = {method})"


def spatial_names(fit: Fit) -> list[str]:
    return ["rho"] * fit.has_lag + ["lambda"] * (fit.kind != "lag")


def squared_correlation(first: Array, second: Array) -> float:
    if is_constant(first).any() or is_constant(second).any():
        return float("nan")
    first, second = first - first.mean(), second - second.mean()
    return float(
        (first * second).sum() ** 2 / np.square(first).sum() / np.square(second).sum()
    )


def trouble(fit: Fit) -> str:
    """What went wrong in the search; empty if nothing did."""
    where = ", ".join(f"{k} = {v:.7g}" for k, v in zip(spatial_names(fit), fit.spatial))
    if fit.convergence.on_boundary:
        return (
            f"The likelihood rises to the boundary of the interval, so {where} is an "
            "edge value and not a peak, and its standard error means nothing. Use "
            "conf_int(method='profile'), or reconsider the weights and the regressors."
        )
    if not fit.convergence.converged:
        return (
            f"The search reached its iteration limit at {where}. Try another start or "
            "a larger epsilon."
        )
    if np.isnan(fit.std_err).any():
        return (
            f"The information matrix is singular at {where}, so some standard errors "
            "are NaN. These data do not identify the model: add a regressor, or "
            "choose a simpler model."
        )
    return ""


def notes(result: Any) -> list[str]:
    fit = result._fit
    lines = [f"Weights: {result.weights.describe()}."]
    # On the sparse route the bounds can cost more than the fit did.
    if fit.route.name == "spectral":
        lower, upper = result.bounds
        lines.append(
            f"Interval for {spatial_names(fit)[0]}: ({lower:.5g}, {upper:.5g})."
        )
    if len(peaks := fit.convergence.peaks) > 1:
        lines.append(f"The likelihood has {len(peaks)} peaks; this is the highest.")
    lines += [
        f"{label} ({len(rows):,}): {listing(rows)}."
        for label, rows in [
            ("Rows dropped for missing values", result.dropped_rows),
            ("New islands", result.new_islands),
        ]
        if len(rows)
    ]
    if problem := trouble(fit):
        lines.append(f"Warning: {problem}")
    if fit.model.adjust:
        lines.append(
            "Adjusted likelihood: not comparable with plain ones or across regressors."
        )
    if result.n < _SMALL_SAMPLE:
        plain = not fit.model.adjust and fit.kind != "sac"
        advice = (
            "adjust=True or conf_int(method='bootstrap')"
            if plain
            else "conf_int(method='profile')"
        )
        lines.append(f"Small sample, unreliable z: see {advice}.")
    return lines + getattr(result, "warning", "").splitlines()


def fit_statistics(result: Any) -> str:
    sigma2 = result._fit.sigma2
    lines = (
        [f"Spatial Pseudo R-squared:{result.pr2_e:8.4f}"] if result._fit.has_lag else []
    )
    lines += [
        _pair("Log likelihood", result.logll),
        _pair("Sigma-square ML", sigma2, "Akaike info criterion", f"{result.aic:.3f}"),
        _pair(
            "S.E of regression",
            np.sqrt(sigma2),
            "Schwarz criterion",
            f"{result.schwarz:.3f}",
        ),
    ]
    return "\n".join(lines) + "\n"


def as_text(result: Any) -> str:
    rows = _coefficients(result)
    if result._options.latex:
        table = _latex(rows)
    else:
        heading, *body = _table([_HEADINGS, *rows])
        table = [heading, _RULE, *body]
    lines = [
        "REGRESSION RESULTS",
        "-" * 18,
        "",
        f"SUMMARY OF OUTPUT: {result.title}",
        _RULE,
        _pair("Data set", result.name_ds),
        _pair("Weights matrix", result.name_w),
        _pair("Dependent Variable", result.name_y, "Number of Observations", result.n),
        _pair("Mean dependent var", result.mean_y, "Number of Variables", result.k),
        _pair(
            "S.D. dependent var",
            result.std_y,
            "Degrees of Freedom",
            result.n - result.k,
        ),
        _pair("Pseudo R-squared", result.pr2),
        result.other_top,
        _RULE,
        *table,
        _RULE,
        *(textwrap.fill(note, _WIDTH) for note in notes(result)),
        *_common_factor(result),
        *_impacts(result),
    ]
    if result._options.vm:
        matrix = [[_number(value, 6) for value in row] for row in result.vm]
        lines += ["", "COEFFICIENTS VARIANCE MATRIX", "-" * 28]
        lines += _table([result.name_x, *matrix], first=12, rest=12)
    return "\n".join([*lines, "=" * 32 + " END OF REPORT " + "=" * 37])


def as_html(result: Any) -> str:
    def row(tag: str, cells: Iterable[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(c)}</{tag}>' for c in cells)}</tr>"

    facts = (
        f"{result.name_y}: n = {result.n:,}, log-likelihood {result.logll:.3f}, "
        f"AIC {result.criteria.aic:.3f} and BIC {result.criteria.bic:.3f} "
        f"({result.criteria.n_params} parameters)"
    )
    body = "".join(row("td", cells) for cells in _coefficients(result))
    return (
        f"<div><p><strong>{html.escape(result.title)}</strong><br>{html.escape(facts)}</p>"
        f"<table><thead>{row('th', _HEADINGS)}</thead><tbody>{body}</tbody></table>"
        f"<p>{'<br>'.join(map(html.escape, notes(result)))}</p></div>"
    )


def _number(value: Any, decimals: int = 4) -> str:
    """Fixed decimals, unless they would hide the value or overflow the column."""
    if not isinstance(value, float):
        return str(value)
    readable = value == 0 or 10.0**-decimals <= abs(value) < 1e7
    return f"{value:.{decimals}f}" if readable else f"{value:.4e}"


def _pair(label: str, value: Any, second: str = "", other: Any = "") -> str:
    left = f"{label:<20}:{_number(value):>12}"
    return f"{left:<48} {second:<22}:{other:>12}" if second else left


def _table(rows: Sequence[Sequence[str]], first: int = 20, rest: int = 16) -> list[str]:
    first = max(first, *(len(row[0]) for row in rows))
    return [
        f"{row[0]:>{first}}" + "".join(f" {c:>{rest - 1}}" for c in row[1:])
        for row in rows
    ]


def _coefficients(result: Any) -> list[list[str]]:
    return [
        [name, _number(beta, 5), _number(se, 5), f"{z:.5f}", f"{p:.5f}"]
        for name, beta, se, (z, p) in zip(
            result.name_x, result.betas[:, 0], result.std_err, result.z_stat
        )
    ]


def _latex(rows: list[list[str]]) -> list[str]:
    heading, *body = (
        " & ".join(cell.translate(_LATEX) for cell in row) + r" \\"
        for row in [_HEADINGS, *rows]
    )
    return [
        r"\begin{tabular}{lrrrr}",
        r"\toprule",
        heading,
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabular}",
    ]


def _common_factor(result: Any) -> list[str]:
    if not hasattr(result, "cfh_test"):
        return []
    (statistic, p), df = result.cfh_test, len(result._design.layout.lagged)
    return [
        "",
        "DIAGNOSTICS FOR SPATIAL DEPENDENCE",
        f"{'TEST':<30}{'DF':>6}{'VALUE':>14}{'PROB':>15}",
        f"{'Common Factor Hypothesis Test':<30}{df:>6}{statistic:>14.3f}{p:>15.4f}",
    ]


def _impacts(result: Any) -> list[str]:
    layout, beta = result._design.layout, result._fit.beta
    if not (getattr(result, "_impact_methods", None) and layout.terms):
        return []
    lines = ["", f"SPATIAL {'DURBIN' if layout.lags else 'LAG'} MODEL IMPACTS"]
    for method, multipliers in result._multipliers.items():
        rows = [
            [name, *map(_number, multipliers[:, : len(columns)] @ beta[columns])]
            for name, columns in layout.terms
        ]
        lines.append(f"Impacts computed using the '{method}' method.")
        lines += _table([["Variable", "Direct", "Indirect", "Total"], *rows])
    return lines
