import numpy as np

from siagg import SingleIndex

INDEX = np.array([1.0, 2, -1, 1]) / np.sqrt(7)


def angle(first, second):
    cosine = abs(np.dot(first, second)) / np.linalg.norm(first) / np.linalg.norm(second)
    return np.degrees(np.arccos(min(cosine, 1)))


def noisy(rng, link, n=400, sigma=0.3, index=INDEX):
    X = rng.normal(size=(n, len(index)))
    return X, link(X @ index) + sigma * rng.normal(size=n)


def fit_arrays(X, y, **options):
    return SingleIndex(y, X).fit(**options)


def mse(first, second):
    return np.mean((np.asarray(first) - np.asarray(second)) ** 2)
