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
def misfits(fits: FloatArray, target: FloatArray, weight: FloatArray, within: FloatArray) -> FloatArray: ...
def robust_losses(squares: FloatArray, expected: FloatArray, dispersion: float) -> FloatArray: ...
def cell_risks(
    fits: FloatArray,
    losses: FloatArray,
    leverages: FloatArray,
    price: FloatArray,
    z: FloatArray,
    weight: FloatArray,
    columns: int,
    dispersion: float,
) -> FloatArray: ...
def local_weights(
    risks: FloatArray, leverages: FloatArray, count: FloatArray, position: FloatArray, temperature: float
) -> FloatArray: ...
def end_parabolas(fits: FloatArray, rules: FloatArray, shares: FloatArray) -> FloatArray: ...
