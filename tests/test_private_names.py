"""The private names of other libraries sit in one small module for each, and still exist."""

import ast
import multiprocessing.pool
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import optuna
import pytest
from scipy.optimize import OptimizeResult, minimize

import sk_pso
from sk_pso._core.private import scipy, stdlib

PACKAGE = Path(sk_pso.__file__).parent
SOURCES = {
    path.relative_to(PACKAGE).as_posix(): path.read_text(encoding="utf-8")
    for path in PACKAGE.rglob("*.py")
}
ALLOWED = {
    "_core/private/scipy.py": {"MemoizeJac", "DiscreteDistribution"},
    "_core/private/stdlib.py": {"_current_frames", "_max_workers", "_processes", "util"},
    "_interfaces/optuna/storage.py": {"_contains", "_storage", "_study_id", "_trial_id"},
    "_interfaces/sklearn/private.py": {
        "_search",
        "_init_callback_context",
        "_skl_callbacks",
        "_parent_callback_ctx",
        "_sklearn_version",
    },
}
# These are documented in spite of their underscores, or are our own.
HARMLESS = {"_replace", "_asdict", "_fields", "_exit", "_sk_pso_format"}
# These have no underscore, and yet reach into a function or are not documented.
INSIDES = {"getclosurevars", "f_locals", "cell_contents", "BatchedCalls", "util"}


def private_names(sources):
    """Return the private names that each file uses, and that the package does not define.

    A name counts as an attribute, an import or a string, and a class if it is known by its name.
    """
    nodes = [(file, node) for file, text in sources.items() for node in ast.walk(ast.parse(text))]
    own = {part.removesuffix(".py") for file in sources for part in file.split("/")}
    used = {file: set() for file in sources}
    for _, node in nodes:
        match node:
            case ast.FunctionDef(name) | ast.ClassDef(name) | ast.Name(name, ast.Store()):
                own.add(name)
            case ast.Attribute(ast.Name("self"), name, ast.Store()):
                own.add(name)
    for file, node in nodes:
        match node:
            case ast.Attribute(attr=name):
                used[file] |= {name} - own
            case ast.Constant(str(name)) if name.isidentifier() and name.startswith("_"):
                used[file] |= {name} - own
            case ast.Import(names) | ast.ImportFrom(names=names, level=0):
                paths = [getattr(node, "module", ""), *(alias.name for alias in names)]
                used[file].update(".".join(paths).split("."))
            case ast.Compare(ast.Attribute(attr="__name__"), _, [ast.Constant(str(name))]):
                used[file].add(f"class {name}")
    pattern = re.compile(r"_[A-Za-z]\w*|class [A-Z]\w*")
    found = {
        file: {n.removeprefix("class ") for n in names if pattern.fullmatch(n) or n in INSIDES}
        for file, names in used.items()
    }
    # Dask's KilledWorker is public, and is known by its name only so that Dask is not imported.
    return {file: left for file in found if (left := found[file] - HARMLESS - {"KilledWorker"})}


def test_each_private_name_is_in_its_librarys_module_and_in_the_manual():
    assert private_names(SOURCES) == ALLOWED
    manual = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text(encoding="utf-8")
    for file, names in ALLOWED.items():
        [row] = [line for line in manual.splitlines() if line.startswith("|") and file in line]
        assert names <= set(re.findall(r"\w+", row))


@pytest.mark.same_on_every_version
@pytest.mark.parametrize(
    "violation",
    [
        "from joblib._utils import eval_expr",
        "from joblib.parallel import BatchedCalls",
        "import sklearn.model_selection._validation",
        "from sklearn.utils import _safe_indexing",
        "self._format_results(candidates)",
        "backend._workers_of_the_pool = None",
        "getattr(context, '_children_map')",
        "inspect.getclosurevars(evaluate).nonlocals",
        "evaluate.__closure__[0].cell_contents",
        "sys._getframe(1)",
        "frame.f_locals['results']",
        "type(scorer).__name__ == 'MultimetricScorer'",
        "study._storage",
    ],
)
def test_a_planted_violation_is_found(violation):
    file = "_interfaces/sklearn/search.py"
    folder = {name: text for name, text in SOURCES.items() if "sklearn" in name}
    assert file not in private_names(folder)
    assert file in private_names({**folder, file: f"{SOURCES[file]}\n{violation}"})


def test_the_names_of_optuna():
    study = optuna.create_study()
    study.ask()
    [trial] = study._storage.get_all_trials(study._study_id, deepcopy=False)
    study._storage.set_trial_system_attr(trial._trial_id, "key", [1])
    assert study.trials[0].system_attrs == {"key": [1]}
    assert not optuna.distributions.IntDistribution(0, 4, step=2)._contains(3)


def test_the_names_of_scipy():
    def method(fun, *_, **__):
        return OptimizeResult(plain=scipy.without_cache(fun))

    assert minimize(divmod, [0], jac=True, method=method).plain is divmod
    from scipy import stats

    if hasattr(stats, "Binomial"):
        assert scipy.is_discrete(stats.Binomial(n=3, p=0.5))
        assert not scipy.is_discrete(stats.Normal())


def test_the_names_of_the_standard_library():
    with ThreadPoolExecutor(3) as executor, multiprocessing.pool.ThreadPool(2) as pool:
        assert (stdlib.pool_size(executor), stdlib.pool_size(pool)) == (3, 2)
    call = stdlib.call_at_exit((calls := []).append, 1)
    call(), call()
    assert calls == [1] and stdlib.current_frames()
