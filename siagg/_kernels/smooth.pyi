from .._core.arrays import FloatArray

MAX_DEGREE: int
WIDEST_PATH: int

def local_fits(
    z: FloatArray,
    weight: FloatArray,
    count: FloatArray,
    target: FloatArray,
    rules: FloatArray,
    ridge: FloatArray,
    path: int = ...,
) -> FloatArray: ...
def smoother_matrix(
    z: FloatArray,
    weight: FloatArray,
    rules: FloatArray,
    fits: FloatArray,
    shares: FloatArray,
    negligible: float,
    path: int = ...,
) -> FloatArray: ...
