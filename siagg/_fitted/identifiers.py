"""In fixest, what follows the bar is a fixed effect. Here it is a linear term, which is wrong for a numeric label."""

import re

import numpy as np

from .._core.arrays import FloatArray, spread_rows
from .._core.errors import DataWarning, column, option, warn
from .model import FittedModel

NAMED_AS_LABEL = re.compile(r"(?i:(^|[._])id($|[._\d]))|[a-z](Id|ID)$")
FEWEST_VALUES = 8
# Neighbouring labels have unrelated effects. Such jumps are plain at this share of the residuals' variance, and this
# many of their own standard errors.
PLAIN_SHARE, PLAIN_ERRORS = 0.1, 5.0


def _jumps_between_values(values: FloatArray, residuals: FloatArray) -> bool:
    """Whether the mean residuals are rougher than chance, by their second differences. A bent effect is smooth."""
    _, level, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(counts) < FEWEST_VALUES or 2 * len(counts) > len(values):
        return False
    means = np.bincount(level, residuals) / counts
    within = ((residuals - means[level]) ** 2).sum() / (len(values) - len(counts))
    # A second difference has the weights 1, -2, 1, whose squares add up to 6.
    by_chance = within * np.convolve(1 / counts, [1, 4, 1], "valid") / 6
    # Medians, since a number can have one special value, such as zero. That of a squared normal is 0.455, and that of k
    # overlapping ones has a relative variance of about 8 / k.
    squares = np.diff(means, 2) ** 2 / 6 / 0.455
    plain = np.median(squares / by_chance.clip(1e-300)) > 1 + PLAIN_ERRORS * np.sqrt(8 / len(squares))
    return bool(plain and np.median(squares - by_chance) > PLAIN_SHARE * within)


def warn_of_identifiers(fitted: FittedModel) -> None:
    """Warn of any linear term that looks like the codes of units, fitted with one slope."""
    sample, block = fitted.data("A check of the linear terms"), fitted.layout.linear
    for name, values in zip(block.names, sample.regressors.linear.T, strict=True):
        some = values[spread_rows(len(values), 2048)]
        plain_variable = name in block.terms and "(" not in name and ":" not in name
        if not plain_variable or (some % 1).any() or len(np.unique(some)) < 3:
            continue
        if NAMED_AS_LABEL.search(name) or _jumps_between_values(values, fitted.residuals("deviance")):
            warn(
                f"The linear term {column(name)} looks like an identifier, but is fitted as a number with one slope. "
                f"For a fixed effect, give it in {option('absorb')} or as a factor. If it is a number, write "
                f"I({name}).",
                DataWarning,
            )
