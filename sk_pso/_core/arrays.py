"""Array types, and ways to pick and to fingerprint rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

EPS = float(np.finfo(float).eps)


def better_half(costs: Floats) -> Indices:
    """Return the rows of the lowest costs, best first, up to and including the median."""
    return costs.argsort()[: len(costs) // 2 + 1]


def has_key(keys: NDArray[np.uint64], known: NDArray[np.uint64]) -> Mask:
    return np.isin(keys, known, kind="sort")  # NumPy 2.0's other kind overflows on such keys


def row_keys(rows: Floats) -> NDArray[np.uint64]:
    """Hash each row to 64 bits, alike on every machine. Equal rows, NaNs included, hash alike."""
    bits: Any = np.ascontiguousarray(np.where(np.isnan(rows), np.inf, rows + 0.0)).view(np.uint64)
    # SplitMix64's finaliser, with each column at its own point of the sequence.
    bits = bits + np.arange(1, rows.shape[1] + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return (bits ^ (bits >> 31)).sum(axis=1)


def at_least_one(draws: Floats, chance: Floats | float) -> Mask:
    """Choose each entry by its uniform draw, and in any case the lowest draw of each row."""
    return draws <= np.maximum(chance, draws.min(axis=-1, keepdims=True))
