from .._core.arrays import FloatArray, IntArray

def project(X: FloatArray, centre: FloatArray, direction: FloatArray, out: FloatArray) -> None: ...
def standardise(X: FloatArray, centre: FloatArray, scale: FloatArray, out: FloatArray) -> FloatArray: ...
def hash_rows(X: FloatArray, state: IntArray) -> None: ...
def cell_sums(
    z: FloatArray,
    eta: FloatArray,
    residual: FloatArray,
    weight: FloatArray | None,
    count: FloatArray | None,
    layout: tuple[float, float, float, float, int],
    cell: IntArray,
) -> FloatArray: ...
def jacobian(
    X: FloatArray,
    centre: FloatArray,
    scale: FloatArray,
    slope: FloatArray,
    linear: FloatArray,
    residual: FloatArray,
    root_weight: FloatArray,
    cell: IntArray,
    cells: int,
) -> tuple[FloatArray, FloatArray]: ...
def add_by_level(columns: FloatArray, factor: FloatArray, codes: IntArray, out: FloatArray) -> None: ...
def parabola_slopes(knots: FloatArray, values: FloatArray) -> FloatArray: ...

class Cubic:
    def __init__(self, knots: FloatArray, values: FloatArray, slopes: FloatArray, tails: FloatArray) -> None: ...
    def evaluate(self, z: FloatArray, deriv: int, out: FloatArray) -> None: ...
