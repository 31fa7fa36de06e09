from .._core.arrays import FloatArray

def elastic_net(
    columns: FloatArray, response: FloatArray, penalties: FloatArray, ridge: float, most: int
) -> FloatArray: ...
