"""Tune a random forest for its accuracy and its size together, and draw the front."""

import optuna
from matplotlib import pyplot as plt
from sklearn.datasets import load_digits
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import train_test_split

from sk_pso import PSOSampler

X, X_test, y, y_test = train_test_split(*load_digits(return_X_y=True), random_state=0)


def objective(trial):
    forest = RandomForestClassifier(
        n_estimators=trial.suggest_int("trees", 1, 40, log=True),
        max_leaf_nodes=trial.suggest_int("leaves", 4, 200, log=True),
        max_features=trial.suggest_float("features", 0.02, 0.5, log=True),
        bootstrap=trial.suggest_categorical("bootstrap", [True, False]),
        random_state=0,
    ).fit(X, y)
    return forest.score(X_test, y_test), sum(tree.tree_.node_count for tree in forest)


optuna.logging.set_verbosity(optuna.logging.WARNING)
study = optuna.create_study(directions=["maximize", "minimize"], sampler=PSOSampler(seed=0))
study.optimize(objective, n_trials=40)
front = sorted(trial.values[::-1] for trial in study.best_trials)
print(f"{len(front)} forests on the front, up to accuracy {front[-1][1]:.3f}")

figure, ax = plt.subplots(figsize=(6, 3.4), layout="constrained")
ax.plot(*zip(*(trial.values[::-1] for trial in study.trials)), ".", color="0.6", label="All trials")
ax.step(*zip(*front), "o-", where="post", label="The front")
ax.set(xscale="log", xlabel="Nodes in the forest", ylabel="Accuracy on held-out digits")
ax.legend(frameon=False)
figure.savefig("front.png", dpi=110)
