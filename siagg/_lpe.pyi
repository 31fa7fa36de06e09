from ._core.arrays import FloatArray

MAX_DEGREE: int

def estimate(
    z: FloatArray, y: FloatArray, at: FloatArray, needed: FloatArray, degree: int, afresh_below: int
) -> FloatArray: ...
def risks(
    z: FloatArray,
    y: FloatArray,
    at: FloatArray,
    observed: FloatArray,
    needed: FloatArray,
    degree: int,
    low: float,
    high: float,
) -> FloatArray: ...
def leave_one_out(
    z: FloatArray,
    y: FloatArray,
    at: FloatArray,
    observed: FloatArray,
    needed: FloatArray,
    degree: int,
    low: float,
    high: float,
) -> FloatArray: ...
