import ast
import doctest
import inspect
import pickle
import re
import subprocess
import sys
import typing
from pathlib import Path

import optuna
from sklearn.model_selection import _search, _validation

import sk_pso
from sk_pso._fronts import registry

PACKAGE = Path(sk_pso.__file__).parent
LAYERS = ["_ground", "_parts", "_methods", "_fronts"]


def test_importing_is_light_and_leaves_no_trace(tmp_path):
    program = "import sys, sk_pso; print(*sys.modules)"
    loaded = subprocess.check_output(
        [sys.executable, "-c", program], cwd=tmp_path, text=True
    ).split()
    assert not {"sklearn", "optuna", "matplotlib", "joblib", "tqdm", "scipy.stats"} & set(loaded)
    assert not list(tmp_path.iterdir())


def test_the_public_names():
    methods = "auto_pso surrogate_pso pso pso_clus dmpso pso_ivl clpso clpso_bfgs clpso_nm clpso_ls"
    methods += " ssg_pso ssg_pso_bfgs ssg_pso_dfp ssg_pso_nm ssg_pso_ps"
    assert {name: getattr(sk_pso, name) for name in methods.split()} == sk_pso.METHODS
    others = {"METHODS", "Optimizer", "PSOSampler", "PSOSearchCV", "hybrid"}
    assert set(sk_pso.__all__) == {*sk_pso.METHODS, *others}


def test_imports_point_down():
    for height, layer in enumerate(LAYERS):
        for path in (PACKAGE / layer).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.ImportFrom):
                    forbidden = LAYERS[height + 1 :] + ["sklearn", "optuna"] * (layer != "_fronts")
                    assert node.module is None or node.module.split(".")[0] not in forbidden, path


def test_help_signature_and_static_type_list_the_same_options(method):
    protocol = typing.get_type_hints(registry)[method.__name__]
    [typed] = typing.get_args(protocol.__call__.__annotations__["kw"])
    parameters = set(inspect.signature(method).parameters) - {"fun", "x0", "args", "options"}
    assert set(typed.__annotations__) == parameters
    assert parameters - set(re.findall(r"(?m)^(\w+) :", method.__doc__)) == {"hess", "hessp"}


def test_a_methods_example_runs(method):
    example = doctest.DocTestParser().get_doctest(method.__doc__, {}, method.__name__, None, 0)
    assert tuple(doctest.DocTestRunner().run(example)) == (0, 4)


def test_methods_pickle_by_name(method):
    assert pickle.loads(pickle.dumps(method)) is method


def modules_that_mention(pattern):
    sources = PACKAGE.rglob("*.py")
    return [path.name for path in sources if re.search(pattern, path.read_text(encoding="utf-8"))]


def test_the_private_names_of_scikit_learn():
    def parameters(function):
        return list(inspect.signature(function).parameters)

    base = _search.BaseSearchCV
    assert parameters(base._format_results)[1:] == [
        "candidate_params",
        "n_splits",
        "out",
        "more_results",
    ]
    assert parameters(base._check_refit_for_multimetric)[1:] == ["scores"]
    assert parameters(_validation._warn_or_raise_about_fit_failures) == ["results", "error_score"]
    assert "self._checked_cv_orig =" in (source := inspect.getsource(base))
    assert "self._run_search(evaluate_candidates, callback_ctx=" in source
    used = r"sklearn\S*\._\w+ import|_checked_cv|_run_search|_format_results|_check_refit"
    assert modules_that_mention(used) == ["host.py"]


def test_the_private_names_of_optuna():
    study = optuna.create_study()
    study.ask()
    [trial] = study._storage.get_all_trials(study._study_id, deepcopy=False)
    study._storage.set_trial_system_attr(trial._trial_id, "key", [1])
    assert study.trials[0].system_attrs == {"key": [1]}
    assert modules_that_mention(r"\._(storage|study_id|trial_id)\b") == ["storage.py"]
