"""The functions and modules that a formula takes from the program around it, in a form that can be saved."""

import contextlib
import importlib
from dataclasses import dataclass
from typing import Any

from .._core.errors import DataError, StorageError


@dataclass(frozen=True)
class Reference:
    """A module, or a function in one, that a formula uses. It is imported only when the formula is evaluated."""

    module: str
    name: str

    def resolve(self) -> Any:
        """Import the function or module that this names."""
        try:
            found = importlib.import_module(self.module)
            for part in filter(None, self.name.split(".")):
                found = getattr(found, part)
        except (ImportError, AttributeError):
            raise DataError(f"The formula uses {self.module}.{self.name}, which cannot be imported here.") from None
        return found


def portable(name: str, value: Any) -> Any:
    """A function by a name under which that very function can be imported again; any other value as it is."""
    if not callable(value):
        return value
    qualified = getattr(value, "__qualname__", None) or getattr(value, "__name__", "?")
    for module in (getattr(value, "__module__", None), "numpy", "scipy.special"):  # a ufunc may not know its module
        with contextlib.suppress(DataError):
            if module and Reference(module, qualified).resolve() == value:
                return Reference(module, qualified)
    raise StorageError(
        f"The formula uses `{name}`, which cannot be imported by its name: it may be a lambda, a local function or a "
        "method of some object. Define a function for it at the top of a module, or compute that column before fitting."
    )
