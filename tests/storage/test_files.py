"""What a file must withstand: any type of column, a bare installation, damage, and being replaced."""

import datetime
import decimal
import fractions
import io
import os
import pickle
import subprocess
import sys
import uuid

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import siagg
from siagg import SingleIndex, StorageError, _storage


def column_types(a):
    """Columns that carry `a`, as numbers, times or two labels."""
    import pyarrow as pa

    def arrow(values, kind):
        return pd.Series(pd.arrays.ArrowExtensionArray(pa.array(values).cast(kind)))

    def labels(low, high):
        return pd.Series([high if x > 0 else low for x in a], dtype=object)

    whole, text = (20 * a).round().astype(int), labels("p", "q").tolist()
    days = pd.Timestamp("2020-06-01") + pd.to_timedelta(whole, "D")
    decimals = [decimal.Decimal(f"{x:.2f}") for x in a]
    return {
        "float16": a.astype("float16"),
        "longdouble": a.astype(np.longdouble),
        "int8": whole.astype("int8"),
        "Int32": whole.astype("Int32").mask(a > 2),
        "Float32": a.astype("Float32").mask(a > 2),
        "boolean": (a > 0).astype("boolean").mask(a > 2),
        "sparse": a.clip(0).astype(pd.SparseDtype(float, 0)),
        "decimals": pd.Series(decimals),
        "fractions": pd.Series([fractions.Fraction(k, 7) for k in whole.tolist()]),
        "string": pd.Series(text, dtype="string[pyarrow]").mask(a > 2),
        "bytes": labels(b"p", b"q"),
        "uuids": labels(uuid.UUID(int=10**38), uuid.UUID(int=2 * 10**38)).astype("category"),
        "times of day": labels(datetime.time(9), datetime.time(17)),
        "intervals": pd.cut(a, [-9, 0, 9]),
        "periods": days.dt.to_period("D"),
        "dates": days.dt.date,
        "zoned": days.dt.tz_localize("Europe/Paris"),
        "arrow double": arrow(a.mask(a > 2), pa.float64()),
        "arrow int": arrow(whole.astype("Int64").mask(a > 2), pa.int16()),
        "arrow bool": arrow((a > 0).astype("boolean").mask(a > 2), pa.bool_()),
        "arrow decimal": arrow(decimals, pa.decimal128(10, 2)),
        "arrow string": arrow(text, pa.large_string()),
        "arrow dictionary": arrow(text, pa.dictionary(pa.int32(), pa.string())),
        "arrow categories": arrow(text, pa.string()).astype("category"),
        "arrow date": arrow(days, pa.date32()),
        "arrow timestamp": arrow(days.dt.tz_localize("UTC"), pa.timestamp("ms", "Europe/Paris")),
        "arrow duration": arrow(days - days.min(), pa.duration("s")),
    }


OPEN_WITHOUT_PYARROW = """
import pickle, sys
class Absent:
    def find_spec(self, name, *_):
        if name == "pyarrow":
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Absent())
import siagg
fits = map(siagg.load, sys.argv[1:])
found = [(fit.fittedvalues.to_numpy(), fit.average_effects().summary_frame().estimate.to_numpy()) for fit in fits]
sys.stdout.buffer.write(pickle.dumps(found))
"""


@pytest.mark.filterwarnings("ignore:.*fit_regularized:siagg.DataWarning")  # a factor with many thin levels
@pytest.mark.filterwarnings("ignore::siagg.OverlapWarning")
def test_any_column_that_is_fitted_is_saved_and_opens_without_pyarrow(frame, tmp_path):
    rows, fits = pd.Index([f"row {k}" for k in frame.index]).astype("large_string[pyarrow]"), {}
    for name, values in column_types(frame.a).items():
        data = frame.assign(a=values).set_axis(rows)
        absorb = data.n.astype("int64[pyarrow]")
        fits[name] = SingleIndex.from_formula("y ~ a + b + c", data, absorb=absorb).fit(smoothness=2)
        fits[name].save(tmp_path / name)
        loaded = siagg.load(tmp_path / name)
        assert_allclose(loaded.predict(data, absorb=absorb), fits[name].predict(data, absorb=absorb), err_msg=name)
    outcome = subprocess.run([sys.executable, "-c", OPEN_WITHOUT_PYARROW, *fits], cwd=tmp_path, capture_output=True)
    assert outcome.returncode == 0, outcome.stderr.decode()
    for (name, fit), (fitted, effects) in zip(fits.items(), pickle.loads(outcome.stdout), strict=True):
        assert_allclose(fitted, fit.fittedvalues, err_msg=name)
        assert_allclose(effects, fit.average_effects().summary_frame().estimate, rtol=1e-5, err_msg=name)


def test_a_flipped_bit_is_refused_or_changes_nothing(rng, tmp_path):
    X = rng.normal(size=(1500, 2))  # its arrays are longer than what one read of the archive takes in
    SingleIndex(X[:, 0] + X[::-1, 1], X).fit().save(tmp_path / "model")
    raw = (tmp_path / "model").read_bytes()
    headers = np.array([k for k in range(len(raw)) if raw.startswith((b"PK\1\2", b"PK\3\4", b"PK\5\6"), k)])
    near_headers = (rng.choice(headers, 2500) + rng.integers(140, size=2500)).clip(0, len(raw) - 1)
    refused = 0
    for place in np.r_[near_headers, rng.integers(len(raw), size=500)]:
        damaged = bytearray(raw)
        damaged[place] ^= 1 << rng.integers(8)
        try:
            opened = _storage.read(io.BytesIO(damaged), "model")
        except StorageError:
            refused += 1
        else:  # the bit was in a field that no reader uses, such as a date
            assert bytes(_storage.to_bytes(opened)) == raw
    assert refused > 1500


@pytest.mark.skipif(sys.platform == "win32", reason="needs Unix permissions")
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664])
def test_a_replaced_file_keeps_its_permissions(air_model, tmp_path, mode):
    results, path = air_model.fit(), tmp_path / "model"
    results.save(path)
    (tmp_path / "plain").touch()
    assert path.stat().st_mode == (tmp_path / "plain").stat().st_mode
    path.chmod(mode)
    os.utime(path, (0, 0))
    results.save(path)
    assert path.stat().st_mode & 0o777 == mode and path.stat().st_mtime > 0
