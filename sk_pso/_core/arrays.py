"""Array types, and helpers that read arrays from users, select rows or hash them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Pair = tuple[Floats, Floats]
Rng = np.random.Generator

EPS = float(np.finfo(float).eps)


def better_half(costs: Floats) -> Indices:
    """Return the rows of the lowest costs, best first, up to and including the median."""
    return costs.argsort()[: len(costs) // 2 + 1]


def has_key(keys: NDArray[np.uint64], known: NDArray[np.uint64]) -> Mask:
    """Return which of the hashes in `keys` are among the `known` ones."""
    # In NumPy 2.0 the other algorithm, kind="table", overflows on 64-bit hashes.
    return np.isin(keys, known, kind="sort")


def row_keys(rows: Floats) -> NDArray[np.uint64]:
    """Hash each row to 64 bits, in the same way on every machine.

    Equal rows get equal hashes. For that purpose NaN equals NaN, and -0.0 equals 0.0.
    """
    bits: Any = np.ascontiguousarray(np.where(np.isnan(rows), np.inf, rows + 0.0)).view(np.uint64)
    # The constants are those of the SplitMix64 generator. Each column first gets a different
    # offset, so that swapping two columns changes the hash.
    bits = bits + np.arange(1, rows.shape[1] + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return (bits ^ (bits >> 31)).sum(axis=1)


def at_least_one(draws: Floats, chance: Floats | float) -> Mask:
    """Select each entry with probability `chance`, but at least one entry in each row.

    `draws` holds a uniform random number for each entry. The entry with the lowest draw of its row
    is always selected.
    """
    return draws <= np.maximum(chance, draws.min(axis=-1, keepdims=True))


def with_fixed(whole: Floats, is_free: Mask, xs: Floats) -> Floats:
    """Return a copy of `whole` for each of `xs`, which give the variables that are free."""
    points = np.tile(whole, (*xs.shape[:-1], 1)).astype(np.result_type(whole, xs), copy=False)
    points[..., is_free] = xs
    return points


def rounding_error(slopes: Floats, x: Floats) -> float:
    """Return how far rounding alone may move a function with these absolute `slopes` at `x`."""
    return float(100 * EPS * (slopes @ np.abs(x)))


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
