from .._core.arrays import FloatArray

MAX_DEGREE: int
WIDEST_PATH: int

def local_fits(
    z: FloatArray, weight: FloatArray, count: FloatArray, target: FloatArray, rules: FloatArray, ridge: FloatArray
) -> FloatArray: ...
def smoother_matrix(
    z: FloatArray, weight: FloatArray, rules: FloatArray, fits: FloatArray, shares: FloatArray, negligible: float
) -> FloatArray: ...
def scan(
    rows: FloatArray, pairs: FloatArray, directions: FloatArray, total: float, charge: float, steps: bool
) -> tuple[FloatArray, FloatArray]: ...
