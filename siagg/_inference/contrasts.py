"""Tables of coefficients, and tests of linear restrictions on them."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.utils.constraints import LinearConstraints
from scipy import special

from .._core.arrays import FloatArray
from .._core.errors import OptionError
from .intervals import critical_value

# A combination of restrictions with less than this share of their variance is fixed by the index's unit length.
FIXED = 1e-10


def t_ratios(estimate: FloatArray, error: FloatArray) -> FloatArray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(estimate == 0, 0.0, estimate / error)


def p_values(ratios: FloatArray, df: float) -> FloatArray:
    return np.asarray(2 * special.stdtr(df, -np.abs(ratios)))


def coefficient_table(
    estimate: FloatArray, error: FloatArray, names: Sequence[str], df: float, alpha: float, heading: str = "coef"
) -> pd.DataFrame:
    ratios, half_width, letter = t_ratios(estimate, error), critical_value(alpha, df) * error, "zt"[df < np.inf]
    columns = [heading, "std err", letter, f"P>|{letter}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    values = np.c_[estimate, error, ratios, p_values(ratios, df), estimate - half_width, estimate + half_width]
    return pd.DataFrame(values, list(names), columns)


def restrictions(spec: Any, names: Sequence[str]) -> tuple[FloatArray, FloatArray]:
    """R and q of R params = q: from a matrix, a pair, or text such as "a = b, c = 0"."""
    texts = [spec] if isinstance(spec, str) else spec
    try:
        if isinstance(texts, list | tuple) and texts and all(isinstance(text, str) for text in texts):
            # Names such as C(g)[T.b] are not identifiers, so each is swapped for one.
            alias = {name: f"p{j}_" for j, name in enumerate(names)}
            known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
            text = re.sub(rf"`?(?<![\w.])({known})(?![\w.])`?", lambda match: alias[match[1]], ", ".join(texts))
            text = re.sub(r"=\s*(?=[-+])", "= 0 ", text)  # the parser takes "=-" for one operator
            parsed = LinearConstraints.from_spec(text, variable_names=list(alias.values()))
            spec = (parsed.constraint_matrix, parsed.constraint_values)
        matrix, values = spec if isinstance(spec, tuple) and len(spec) == 2 and np.ndim(spec[0]) else (spec, 0.0)
        matrix = np.atleast_2d(np.asarray(matrix, dtype=float))
        values = np.broadcast_to(np.ravel(values).astype(float), len(matrix))
    except (FormulaicError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise OptionError(f"The restriction cannot be read ({error}). The parameters are {list(names)}.") from None
    if matrix.shape[1:] != (len(names),) or not (np.isfinite(matrix).all() and np.isfinite(values).all()):
        raise OptionError(f"A restriction needs one finite entry for each of the {len(names)} parameters.")
    return matrix, values


def t_test(params: FloatArray, root: FloatArray, matrix: FloatArray, values: FloatArray, df: float) -> Any:
    from statsmodels.stats.contrast import ContrastResults

    effect, error = matrix @ params, np.linalg.norm(matrix @ root, axis=1)
    ratios = t_ratios(effect - values, error)
    if df < np.inf:
        return ContrastResults(effect=effect, t=ratios, sd=error, df_denom=df)
    return ContrastResults(effect=effect, statistic=ratios, sd=error, df_denom=df, distribution="norm")


def wald_test(params: FloatArray, root: FloatArray, matrix: FloatArray, values: FloatArray, df: float) -> Any:
    from statsmodels.stats.contrast import ContrastResults

    spread = matrix @ root
    error = np.maximum(np.linalg.norm(spread, axis=1), 1e-300)
    variances, axes = np.linalg.eigh((spread / error[:, None]) @ (spread / error[:, None]).T)
    free, distances = variances > FIXED, np.clip((matrix @ params - values) / error, -1e100, 1e100) @ axes
    # A restriction met by shrinking the whole index to nothing contradicts its length; no test can weigh that.
    if not free.any() or (not free.all() and not values.any() and np.abs(distances[~free]).max() > 1e-4):
        raise OptionError(
            "The index has length 1, so it cannot be tested against zero as a whole, or when it is one number."
        )
    statistic, rank = float((distances[free] ** 2 / variances[free]).sum()), int(free.sum())
    if df < np.inf:
        return ContrastResults(F=statistic / rank, df_denom=df, df_num=rank)
    return ContrastResults(chi2=statistic, df_denom=rank, statistic=statistic, distribution="chi2", dist_args=(rank,))


def normalised(index: FloatArray, root: FloatArray, j: int) -> tuple[FloatArray, FloatArray]:
    """The index over its j-th entry, and the delta method's standard errors."""
    ratios = index / index[j]
    return ratios, np.linalg.norm((root - np.outer(ratios, root[j])) / index[j], axis=1)
