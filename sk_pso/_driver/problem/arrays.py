"""Reading the numbers that the user gives or that the user's functions return."""

from typing import Any

import numpy as np

from ..._core import Floats


def as_reals(returned: Any) -> Floats | None:
    """Return a new array of floats, or None if `returned` does not hold real numbers."""
    if isinstance(returned, np.ma.MaskedArray) and returned.dtype.kind != "c":
        return np.ma.filled(returned.astype(float), np.nan)
    try:
        values = np.asarray(returned)
        if values.dtype.kind == "O":  # Fraction and Decimal convert; None does not
            return np.array([float(value) for value in values.flat]).reshape(values.shape)
    except (TypeError, ValueError, OverflowError):
        return None
    return values.astype(float) if values.dtype.kind in "biuf" else None
