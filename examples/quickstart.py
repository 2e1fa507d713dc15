"""The three interfaces: SciPy, scikit-learn and Optuna."""

import optuna
from scipy.optimize import minimize, rosen
from scipy.stats import loguniform
from sklearn.datasets import load_wine
from sklearn.model_selection import cross_val_score
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from sk_pso import PSOSampler, PSOSearchCV, auto_pso, ssg_pso_bfgs

for method in (auto_pso, ssg_pso_bfgs):
    result = minimize(rosen, [-1.2, 1, 0.3, 2], method=method, options={"rng": 0})
    print(f"minimize with {method}: {result.fun:.1e} after {result.nfev} evaluations")
    print(f"  {result.message}")

X, y = load_wine(return_X_y=True)

space = {"C": loguniform(1e-2, 1e5), "gamma": loguniform(1e-8, 1)}
search = PSOSearchCV(SVC(), space, random_state=0).fit(X, y)
print(f"PSOSearchCV: accuracy {search.best_score_:.3f} with {search.best_params_}")


def accuracy(trial):
    tree = DecisionTreeClassifier(
        criterion=trial.suggest_categorical("criterion", ["gini", "entropy"]),
        max_depth=trial.suggest_int("max_depth", 1, 10),
        max_features=trial.suggest_float("max_features", 0.1, 1),
        random_state=0,
    )
    return cross_val_score(tree, X, y).mean()


optuna.logging.set_verbosity(optuna.logging.WARNING)
study = optuna.create_study(direction="maximize", sampler=PSOSampler(seed=0))
study.optimize(accuracy, n_trials=40)
print(f"PSOSampler: accuracy {study.best_value:.3f} with {study.best_params}")
