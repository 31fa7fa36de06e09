from .._core.arrays import BoolArray, FloatArray, IntArray

def at_risk(
    values: FloatArray, factor: FloatArray, start: IntArray, stop: IntArray, event: BoolArray, opens: BoolArray
) -> tuple[FloatArray, FloatArray]: ...
def squared_means(
    values: FloatArray,
    factor: FloatArray,
    joining: IntArray,
    joins_from: IntArray,
    leaving: IntArray,
    leaves_from: IntArray,
    event: BoolArray,
    opens: BoolArray,
    weights: FloatArray,
) -> FloatArray: ...
def lived_means(
    everyone: FloatArray,
    dying: FloatArray,
    factor: FloatArray,
    joining: IntArray,
    joins_from: IntArray,
    leaving: IntArray,
    leaves_from: IntArray,
    event: BoolArray,
    opens: BoolArray,
    weights: FloatArray,
) -> tuple[FloatArray, FloatArray]: ...
def totals_at_risk(
    risk: FloatArray, prior: FloatArray, start: IntArray, stop: IntArray, event: BoolArray, opens: BoolArray
) -> FloatArray: ...
def running_sums(values: FloatArray, opens: BoolArray) -> FloatArray: ...
def lived_through(
    running: FloatArray, spared: FloatArray, start: IntArray, stop: IntArray, event: BoolArray, opens: BoolArray
) -> FloatArray: ...
def pairs_in_order(
    rows: IntArray, moves: IntArray, rank: IntArray, weight: FloatArray
) -> tuple[float, float, float]: ...
def given_cases(eta: FloatArray, edges: IntArray, cases: IntArray) -> tuple[FloatArray, FloatArray]: ...
