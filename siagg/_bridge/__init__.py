"""All that the R package calls: plain lists go in and come out.

Errors and warnings travel as values, in their parts, so that R can word and raise them as its own conditions. Raise
PROTOCOL whenever a request or a reply changes.
"""

import warnings
from typing import Any

import joblib

from .._api.for_r import ResultsForR, watched
from .._core.errors import SiaggError, SiaggWarning
from .requests import OF_A_MODEL, STANDALONE
from .transport import from_r, to_r

PROTOCOL = 9


def _condition(raised: BaseException) -> dict[str, Any]:
    # This is how reticulate reports an interrupt that arrives while Python has called back into R, as at an import.
    kind = "KeyboardInterrupt" if "(Unknown exception occurred)" in str(raised) else type(raised).__name__
    if isinstance(raised, SiaggError | SiaggWarning):
        kind = next(public.__name__ for public in type(raised).__mro__ if public.__module__ == SiaggError.__module__)
        return {"kind": kind, "parts": [part._asdict() for part in raised.parts]}
    return {"kind": kind, "parts": [{"kind": "text", "name": "", "text": f"{kind}: {raised}"}]}


def call(action: str, arguments: Any, state: bytearray | None, interactive: bool, n_jobs: int | None) -> dict[str, Any]:
    """Carry out one request, on the fit's `n_jobs`. The reply has a `value` or an `error`, and any `warnings`."""
    reply: dict[str, Any] = {}
    # A worker process would be started from R's executable; the kernels release the GIL, so threads serve.
    threads = joblib.parallel_config(backend="threading", **({"n_jobs": int(n_jobs)} if n_jobs else {}))
    with warnings.catch_warnings(record=True) as caught, watched(interactive), threads:
        warnings.simplefilter("always", SiaggWarning)
        try:
            arguments = from_r(arguments) or {}
            if state is None:
                value = STANDALONE[action](**arguments)
            else:
                value = OF_A_MODEL[action](ResultsForR.from_bytes(bytes(state)), **arguments)
            reply["value"] = to_r(value)
        except (Exception, KeyboardInterrupt) as error:
            reply["error"] = _condition(error)
    return reply | {"warnings": [_condition(note.message) for note in caught if isinstance(note.message, Warning)]}
