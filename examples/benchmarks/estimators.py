"""The best cross-validated score after 50 candidates, on scikit-learn's bundled data."""

import itertools
import warnings

import numpy as np
import optuna
from harness import command_line, print_table, run_jobs
from scipy.stats import loguniform, randint, sem, uniform
from sklearn import datasets
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.ensemble import GradientBoostingClassifier
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.model_selection import KFold, RandomizedSearchCV, cross_val_score
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier, NearestCentroid
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR
from sklearn.tree import DecisionTreeClassifier

CANDIDATES = 50
SEARCHES = ["PSOSearchCV", "RandomizedSearchCV", "TPE"]


def svm():
    X, y = datasets.load_digits(return_X_y=True)
    space = {"C": loguniform(1e-3, 1e4), "gamma": loguniform(1e-7, 1)}
    return SVC(), [space], X[::4], y[::4], "accuracy"


def boosted_trees():
    space = {
        "learning_rate": loguniform(1e-2, 1),
        "max_depth": randint(1, 7),
        "min_samples_leaf": randint(1, 60),
        "subsample": uniform(0.3, 0.7),
        "max_features": uniform(0.03, 0.4),
    }
    model = GradientBoostingClassifier(n_estimators=25, random_state=0)
    return model, [space], *datasets.load_breast_cancer(return_X_y=True), "neg_log_loss"


def conditional_pipeline():
    steps = [("scale", StandardScaler()), ("reduce", "passthrough"), ("fit", LogisticRegression())]
    shared = {"fit__C": loguniform(1e-4, 1e4), "fit__class_weight": [None, "balanced"]}
    spaces = [
        {"reduce": [PCA()], "reduce__n_components": randint(1, 30), **shared},
        {"reduce": [SelectKBest()], "reduce__k": randint(1, 30), **shared},
        {"reduce": ["passthrough"], **shared},
    ]
    return Pipeline(steps), spaces, *datasets.load_breast_cancer(return_X_y=True), "neg_log_loss"


def regression():
    space = {
        "C": loguniform(1e-1, 1e4),
        "gamma": loguniform(1e-3, 1e2),
        "epsilon": loguniform(1e-2, 1e2),
        "kernel": ["rbf", "sigmoid"],
    }
    return SVR(), [space], *datasets.load_diabetes(return_X_y=True), "r2"


def eight_models():
    penalty, leaves = loguniform(1e-4, 1e3), randint(1, 40)
    models = [
        (SVC(kernel="sigmoid"), {"C": penalty, "gamma": loguniform(1e-5, 10)}),
        (DecisionTreeClassifier(random_state=0), {"min_samples_leaf": leaves}),
        (GaussianNB(), {"var_smoothing": loguniform(1e-12, 10)}),
        (KNeighborsClassifier(), {"n_neighbors": randint(1, 100)}),
        (RidgeClassifier(), {"alpha": loguniform(1e-3, 1e6)}),
        (SVC(kernel="poly"), {"C": penalty, "degree": randint(2, 7), "coef0": uniform(-1, 2)}),
        (SVC(), {"C": penalty, "gamma": loguniform(1e-5, 10)}),
        (NearestCentroid(), {"shrink_threshold": loguniform(1e-2, 10)}),
    ]
    spaces = [
        {"fit": [model], **{f"fit__{name}": values for name, values in space.items()}}
        for model, space in models
    ]
    X, y = datasets.load_digits(return_X_y=True)
    return Pipeline([("fit", SVC())]), spaces, X[::4] / 16, y[::4], "accuracy"


TASKS = {
    task.__name__: task
    for task in (svm, boosted_trees, conditional_pipeline, regression, eight_models)
}


def suggest(trial, name, values):
    """Ask Optuna for a parameter that is spelt as scikit-learn spells it."""
    if isinstance(values, list):
        return values[trial.suggest_categorical(name, range(len(values)))]
    low, high = values.support()
    if values.dist.name == "randint":
        return trial.suggest_int(name, int(low), int(high))
    return trial.suggest_float(name, low, high, log=values.dist.name == "loguniform")


def tpe_search(model, spaces, X, y, seed, **validation):
    def objective(trial):
        branch = trial.suggest_categorical("branch", range(len(spaces)))
        params = {}
        for name, values in spaces[branch].items():
            # Branches that share a distribution share its name, and so what TPE learns about it.
            first = next(i for i, space in enumerate(spaces) if space.get(name) is values)
            params[name] = suggest(trial, f"{first} {name}", values)
        candidate = clone(model).set_params(**clone(params, safe=False))
        return cross_val_score(candidate, X, y, **validation).mean()

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(objective, n_trials=CANDIDATES)
    return study.best_value


def run(search, task, seed):
    model, spaces, X, y, scoring = TASKS[task]()
    validation = {"scoring": scoring, "cv": KFold(3, shuffle=True, random_state=seed)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if search == "TPE":
            return tpe_search(model, spaces, X, y, seed, **validation)
        if search == "PSOSearchCV":
            from sk_pso import PSOSearchCV as Search
        else:
            Search = RandomizedSearchCV
        settings = {"n_iter": CANDIDATES, "random_state": seed, "refit": False, **validation}
        return Search(model, spaces, **settings).fit(X, y).best_score_


def main():
    parser = command_line(__doc__)
    parser.add_argument("--searches", nargs="+", default=SEARCHES)
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=TASKS)
    parser.add_argument("--seeds", type=int, default=20)
    args = parser.parse_args()
    axes = args.searches, args.tasks, range(2 if args.quick else args.seeds)
    jobs = list(itertools.product(*axes))
    results = run_jobs(run, jobs, args.results / "estimators.jsonl", args.jobs)
    scores = np.reshape(list(results.values()), [len(axis) for axis in axes])
    rows = []
    for task, (first, *others) in zip(args.tasks, scores.transpose(1, 0, 2)):
        # Searches with one seed share their folds, so the differences are paired.
        leads = [f"{np.mean(first - other):+.4f} ± {sem(first - other):.4f}" for other in others]
        rows.append([task, f"{first.mean():.4f}", *leads])
    print_table(["Task", args.searches[0], *(f"Lead over {s}" for s in args.searches[1:])], rows)


if __name__ == "__main__":
    main()
