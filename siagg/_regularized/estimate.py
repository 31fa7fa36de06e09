"""What the regularized procedure returns."""

from dataclasses import dataclass

from .._adaptive import AdaptiveFit
from .._core.arrays import IntArray


@dataclass(frozen=True)
class RegularizedFit(AdaptiveFit):
    """One index and one curve. The curve and its noise were fitted to index values of rows that were held out."""

    priors: dict[str, float]  # the weight of each
    selected: IntArray
    effective_df: float  # of the direction
    held_out_dispersion: float  # in the response's units, where the noise profile is zero
    held_out_rsquared: float

    @property
    def direction_df(self) -> float:
        return self.effective_df
