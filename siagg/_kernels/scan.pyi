from .._core.arrays import FloatArray

WIDEST_PATH: int

def scan(
    rows: FloatArray,
    pairs: FloatArray,
    directions: FloatArray,
    total: float,
    charge: float,
    steps: bool,
    path: int = ...,
) -> tuple[FloatArray, FloatArray]: ...
