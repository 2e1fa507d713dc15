"""The paths under which pickles of the first release name their classes."""

import sys

for _path in ("optuna", "optuna.sampler", "sklearn", "sklearn.search"):
    sys.modules[f"{__name__}.{_path}"] = sys.modules["sk_pso"]
