"""Keeps the pickles of the first release loadable.

They name their classes by paths such as ``sk_pso._fronts.optuna.sampler``. Unpickling imports this
module first, which makes each of those paths an alias of the package itself.
"""

import sys

for _path in ("optuna", "optuna.sampler", "sklearn", "sklearn.search"):
    sys.modules[f"{__name__}.{_path}"] = sys.modules["sk_pso"]
