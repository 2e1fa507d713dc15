"""Particle swarm and local search hybrids for SciPy, scikit-learn and Optuna."""

import importlib
from typing import TYPE_CHECKING, Any

from ._interfaces.ask_tell.optimizer import Optimizer
from ._interfaces.fitting.curve_fit import curve_fit
from ._interfaces.fitting.least_squares import least_squares
from ._interfaces.scipy import methods as _methods_by_name
from ._interfaces.scipy.methods import *  # noqa: F403

__version__ = "0.4.0"
__all__ = ["Optimizer", "PSOSampler", "PSOSearchCV", "curve_fit", "least_squares"]
__all__ += _methods_by_name.__all__

# scikit-learn, Optuna and matplotlib are slow to import, so they wait until they are used.
_LAZY = {"PSOSampler": "._interfaces.optuna.sampler", "PSOSearchCV": "._interfaces.sklearn.search"}

if TYPE_CHECKING:
    from . import plot as plot
    from ._interfaces.optuna.sampler import PSOSampler
    from ._interfaces.sklearn.search import PSOSearchCV
else:

    def __getattr__(name: str) -> Any:
        if name == "plot":
            return importlib.import_module(".plot", __name__)
        if name in _LAZY:
            return getattr(importlib.import_module(_LAZY[name], __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        # `help` imports every name that is listed here, and `plot` fails without matplotlib.
        return [*__all__, "__version__"]
