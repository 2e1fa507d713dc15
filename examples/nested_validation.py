"""Tune a pipeline with an optional step, and estimate its accuracy on data it never saw."""

from scipy.stats import loguniform, randint
from sklearn.datasets import load_breast_cancer
from sklearn.decomposition import PCA
from sklearn.model_selection import cross_validate
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from sk_pso import PSOSearchCV

pipeline = Pipeline([("scale", StandardScaler()), ("reduce", "passthrough"), ("svm", SVC())])
svm = {"svm__C": loguniform(1e-2, 1e3), "svm__gamma": loguniform(1e-4, 1)}
spaces = [svm, {"reduce": [PCA()], "reduce__n_components": randint(2, 20), **svm}]
search = PSOSearchCV(pipeline, spaces, n_iter=25, cv=3, random_state=0)

outer = cross_validate(search, *load_breast_cancer(return_X_y=True), cv=3, return_estimator=True)
for fitted, score in zip(outer["estimator"], outer["test_score"]):
    print(f"tuned to {fitted.best_score_:.3f}, held out {score:.3f}: {fitted.best_params_}")
print(f"nested accuracy {outer['test_score'].mean():.2f}")
