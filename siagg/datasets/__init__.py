"""Example data."""

from importlib import resources

import pandas as pd

__all__ = ["load_air"]


def load_air() -> pd.DataFrame:
    """Daily air quality in New York, May to September 1973.

    The 153 rows of R's ``airquality``, with their missing values. The ozone readings come from the New York FittedModel
    Department of Conservation and the weather from the National Weather Service; they were published in Chambers,
    Cleveland, Kleiner and Tukey (1983), *Graphical Methods for Data Analysis*.

    Returns
    -------
    DataFrame
        ``ozone`` (parts per billion), ``radiation`` (langleys), ``temperature`` (°F) and ``wind`` (miles an hour).

    Examples
    --------
    >>> import siagg
    >>> siagg.datasets.load_air().dropna().shape
    (111, 4)
    """
    with resources.files(__name__).joinpath("air.csv").open("rb") as file:
        return pd.read_csv(file, dtype=float)
