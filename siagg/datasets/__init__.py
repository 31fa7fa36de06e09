"""Example data."""

from importlib import resources

import pandas as pd

__all__ = ["load_air", "load_wages"]


def _read(name: str) -> pd.DataFrame:
    with resources.files(__name__).joinpath(name).open("rb") as file:
        return pd.read_csv(file)


def load_air() -> pd.DataFrame:
    """Daily air quality in New York, May to September 1973.

    The 153 rows of R's ``airquality``, with their missing values. The ozone readings come from the New York State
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
    return _read("air.csv").astype(float)


def load_wages() -> pd.DataFrame:
    """Hourly wages of 526 workers in the United States, in 1976.

    They are from the Current Population Survey, were collected by Henry Farber, and are distributed as ``wage1`` with
    Wooldridge's *Introductory Econometrics*.

    Returns
    -------
    DataFrame
        ``wage`` (dollars an hour); ``education``, potential ``experience`` and ``tenure`` with the present employer,
        all in years; and the dummy ``female``.

    Examples
    --------
    >>> import siagg
    >>> siagg.datasets.load_wages().shape
    (526, 5)
    """
    return _read("wages.csv")
