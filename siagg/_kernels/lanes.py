"""The vector kernels of the widest path that this processor has. All paths give the same bits.

For benchmarks, the environment variable SIAGG_PATH names a narrower one.
"""

import importlib
import os
from typing import TYPE_CHECKING

from . import lanes_portable

PATHS = ("portable", "avx2", "avx512")[: lanes_portable.WIDEST_PATH + 1]
PATH = os.environ.get("SIAGG_PATH", PATHS[-1])
if PATH not in PATHS:
    raise ImportError(f"SIAGG_PATH is {PATH!r}, and this processor has {', '.join(PATHS)}.")
if TYPE_CHECKING:
    _chosen = lanes_portable
else:
    _chosen = importlib.import_module(f"{__package__}.lanes_{PATH}")

MAX_DEGREE = _chosen.MAX_DEGREE
local_fits, smoother_matrix, scan = _chosen.local_fits, _chosen.smoother_matrix, _chosen.scan
misfits, robust_losses = _chosen.misfits, _chosen.robust_losses
local_weights, end_parabolas = _chosen.local_weights, _chosen.end_parabolas
