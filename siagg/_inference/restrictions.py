"""Reads linear restrictions on the parameters."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.arrays import FloatArray
from .._core.errors import OptionError


def _with_aliases(text: str, names: Sequence[str]) -> str:
    """The text with _p0_, _p1_, ... for the names, which need not be identifiers and may be spaced in any way."""
    longest_first = sorted(range(len(names)), key=lambda j: -len(names[j]))

    def pattern(j: int) -> str:
        pieces = re.findall(r"\w+|\S", names[j].strip("`"))
        return "(" + r"\s*".join("['\"]" if piece in "'\"" else re.escape(piece) for piece in pieces) + ")"

    def alias(match: re.Match[str]) -> str:
        written = match[0].strip("`")  # two names may differ only in their spacing
        return f"_p{names.index(written) if written in names else longest_first[(match.lastindex or 1) - 1]}_"

    return re.sub(rf"`?(?<![\w.])(?:{'|'.join(map(pattern, longest_first))})(?![\w.])`?", alias, text)


def restrictions(spec: Any, names: Sequence[str]) -> tuple[FloatArray, FloatArray]:
    """R and q of R params = q: from a matrix, a pair, a dict of values, or text such as "a = b, c = 0"."""
    import patsy

    if isinstance(spec, dict):
        spec = [f"{name} = {value}" for name, value in spec.items()]
    texts = [spec] if isinstance(spec, str) else spec
    try:
        if isinstance(texts, list | tuple) and texts and all(isinstance(text, str) for text in texts):
            aliases = patsy.DesignInfo([f"_p{j}_" for j in range(len(names))])
            parsed = aliases.linear_constraint(_with_aliases(", ".join(texts), names))
            spec = (parsed.coefs, parsed.constants)
        matrix, values = spec if isinstance(spec, tuple) and len(spec) == 2 and np.ndim(spec[0]) else (spec, 0.0)
        matrix = np.atleast_2d(np.asarray(matrix, dtype=float))
        values = np.broadcast_to(np.ravel(values).astype(float), len(matrix))
    except (patsy.PatsyError, ValueError, TypeError) as error:
        cause = getattr(error, "message", error)
        raise OptionError(f"The restriction cannot be read ({cause}). The parameters are {list(names)}.") from None
    if matrix.shape[1:] != (len(names),) or not (np.isfinite(matrix).all() and np.isfinite(values).all()):
        raise OptionError(f"A restriction needs one finite entry for each of the {len(names)} parameters.")
    return matrix, values
