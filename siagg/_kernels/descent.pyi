from .._core.arrays import FloatArray, IntArray

def on_columns(
    columns: FloatArray, response: FloatArray, penalties: FloatArray, ridge: float, most: int
) -> FloatArray: ...
def on_gram(gram: FloatArray, pull: FloatArray, penalties: FloatArray, ridge: float, most: int) -> FloatArray: ...
def on_sparse(
    values: FloatArray,
    starts: IntArray,
    places: IntArray,
    shared: FloatArray,
    response: FloatArray,
    penalties: FloatArray,
    ridge: float,
    most: int,
) -> FloatArray: ...
