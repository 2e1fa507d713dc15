"""A user's calls, for mypy. Each ignored line is a mistake that it must catch."""

import numpy as np
import optuna
from scipy.optimize import minimize, rosen

from sk_pso import Optimizer, PSOSampler, PSOSearchCV, auto_pso, hybrid, plot, ssg_pso_bfgs

minimize(rosen, [0, 0], method=ssg_pso_bfgs)
plot.convergence(auto_pso(rosen, bounds=[(0, 1)] * 2, workers=map, rng=np.random.default_rng()))
ssg_pso_bfgs(rosen, [0, 0], maxfev=1e4, inertia=(1, 0.5), local_start=0.5, checkpoint="run")
Optimizer(hybrid("clpso", "pattern"), bounds=[(0, 1)], maxfev=10).tell([1.0])
PSOSearchCV(None, {"C": [1]}, method="clpso_bfgs", n_iter=20)
optuna.create_study(sampler=PSOSampler(method=ssg_pso_bfgs, n_trials=500, seed=0))

ssg_pso_bfgs(rosen, [0, 0], swarmsize=3)  # type: ignore[call-arg]
ssg_pso_bfgs(rosen, [0, 0], boundary="wrap")  # type: ignore[arg-type]
