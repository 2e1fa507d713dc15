"""What the objective would see in one process it sees on a worker, or the user is warned."""

import copy
import importlib
import io
import multiprocessing
import os
import random
import sys
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from helpers import BOX
from scipy import stats
from sklearn.base import clone
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import ExtraTreesRegressor

from sk_pso import PSOSearchCV, auto_pso, pso

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork")
MODEL = """
import functools, os, threading
import numpy as np
import users_settings

LEVEL, MODE, TABLE, ARRAY, LOCK = 0, "low", {"level": 0}, np.zeros(3), threading.Lock()
HANDLE, RNG = None, np.random.default_rng(0)

class Base:
    level = 0

class Solver(Base):
    def __init__(self):
        self.offset = 0

SOLVER = Solver()

def logged(function):
    @functools.wraps(function)
    def wrapper(x):
        with LOCK:
            return function(x)
    return wrapper

def helper(level=0):
    return level

@functools.cache
def cached():
    return LEVEL

@logged
def cost(x):
    import users_late
    own = LEVEL + (MODE == "high") + TABLE["level"] + ARRAY[1] + SOLVER.offset + Solver.level
    return own + helper() + users_settings.LEVEL + users_late.LEVEL + int(os.getenv("LEVEL", 0))

def with_cache(x): return cached()
def with_handle(x): return HANDLE is None
def noise(x): return RNG.normal()
"""
CHANGES = {
    "users_model.LEVEL": "m.LEVEL = 1",
    "users_model.MODE": "m.MODE = 'high'",
    "users_model.TABLE": "m.TABLE['level'] = 1",
    "users_model.ARRAY": "m.ARRAY += 1",
    "users_model.SOLVER": "m.SOLVER.offset = 1",
    "users_model.Base.level": "m.Base.level = 1",
    "users_model.helper": "m.helper = lambda: 1",
    "users_model.helper.__defaults__": "m.helper.__defaults__ = (1,)",
    "users_settings.LEVEL": "m.users_settings.LEVEL = 1",
    "users_late.LEVEL": "import users_late; users_late.LEVEL = 1",
    "environment variable LEVEL": "patch.setenv('LEVEL', '1')",
}


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources")
    texts = {"model": MODEL, "settings": "LEVEL = 0", "late": "LEVEL = 0"}
    for name, text in texts.items():
        (folder / f"users_{name}.py").write_text(text)
    return folder


@pytest.fixture
def model(sources, monkeypatch):
    monkeypatch.syspath_prepend(sources)
    yield importlib.import_module("users_model")
    for name in [name for name in sys.modules if name.startswith("users_")]:
        del sys.modules[name]


@pytest.fixture
def executor(model):
    """A user's pool, whose worker is a copy of this process as it is before the test."""
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        pool.submit(int).result()
        yield pool


def value_of(f, **options):
    return pso(f, [0], maxfev=3, **options or {"eval_timeout": 60}).fun


def draws_of(f, **options):
    values, options = [], {"bounds": BOX, "maxfev": 24, "rng": 0, "workers": 2, **options}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sk_pso._driver.problem.objective.as_value", lambda v: values.append(v) or 0)
        pso(f, **options)
    return sorted(values)


@pytest.mark.parametrize("change", CHANGES.values())
def test_our_workers_take_over_what_the_user_has_changed(change, model, monkeypatch):
    assert value_of(model.cost) == 0
    exec(change, {"m": model, "patch": monkeypatch})
    assert value_of(model.cost) == model.cost(0) == 1


@pytest.mark.parametrize("name", CHANGES)
def test_other_workers_name_what_differs(name, model, executor, monkeypatch):
    assert value_of(model.cost, workers=executor) == 0
    exec(CHANGES[name], {"m": model, "patch": monkeypatch})
    with pytest.warns(match=f"{name}.*as an argument") as caught:
        assert pso(model.cost, [0], maxfev=9, workers=executor).nfev == 9
    assert len(caught) == 1


def test_the_working_directory(tmp_path, monkeypatch, executor):
    value_of(lambda x: 0)
    (tmp_path / "level").write_text("3")
    monkeypatch.chdir(tmp_path)
    assert value_of(lambda x: np.loadtxt("level")) == 3
    with pytest.warns(match="the working directory"):
        value_of(lambda x: 0, workers=executor)


def test_a_cache_does_not_carry_over_from_an_earlier_run(model):
    assert value_of(model.with_cache) == 0
    model.LEVEL = 2
    assert value_of(model.with_cache) == 2


def test_a_variable_that_cannot_be_sent_gets_a_warning(model):
    model.HANDLE = threading.Lock()
    with pytest.warns(match="the variable users_model.HANDLE"):
        value_of(model.with_handle)


UNSAFE_TO_COPY = {
    "alias": "TABLE = {'a': 0}; SAME = TABLE\ndef f(x): TABLE['a'] = 1 + x[0]; return SAME['a']",
    "view": "ALL = np.zeros(4); PART = ALL[:1]\ndef f(x): PART[:] = 1 + x; return ALL[0]",
    "sentinel": "NO = object(); ALL = [NO]\ndef f(x): ALL.append(1); return 1 + x * (ALL[0] is NO)",
    "flag": "ON = False\ndef f(x):\n global ON\n if not ON: ON = np.up = True\n return np.up + x",
    "connection": "DB = sqlite3.connect(':memory:'); N = 0\ndef f(x):\n global N\n"
    " N += 1\n if N == 1: DB.execute('create table t (a)')\n"
    " return DB.execute('select count(*) + 1 from t').fetchone()[0] + x",
    "lock": "class A: pass\nALL = [A()]; ALL[0].lock = threading.Lock()\n"
    "def f(x): ALL[0].last = 1; return 1 + x",
}


@pytest.mark.parametrize("name", UNSAFE_TO_COPY)
def test_variables_whose_copies_would_act_otherwise_are_left_alone(name, model, sources):
    text = f"import sqlite3, threading, numpy as np\n{UNSAFE_TO_COPY[name]}"
    (sources / f"users_{name}.py").write_text(text)
    importlib.invalidate_caches()
    (f := importlib.import_module(f"users_{name}").f)(np.array([7.0]))
    with pytest.warns(match=f"the variable users_{name}"):
        assert pso(f, [2], maxfev=1, eval_timeout=60).fun == 3
    vars(np).pop("up", None)
    getattr(sys.modules[f"users_{name}"], "DB", io.StringIO()).close()


def test_an_edited_module_and_a_workers_own_scratch_folder(model, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (source := tmp_path / "users_edited.py").write_text("def old(x): return 1")
    assert value_of((edited := importlib.import_module("users_edited")).old) == 1
    source.write_text("import os\nFOLDER = f'run{os.getpid()}'\ndef new(x): return int(FOLDER[3:])")
    with pytest.warns(match="users_edited.FOLDER"):
        assert value_of(importlib.reload(edited).new) != os.getpid()


def test_a_setting_of_an_installed_library(monkeypatch):
    import lmfit.lineshapes

    monkeypatch.setattr(lmfit.lineshapes, "s2pi", 0.25)
    assert value_of(lambda x: lmfit.lineshapes.gaussian(0)) == 4


def test_the_display_options_of_pandas_are_no_difference(executor):
    frame = pd.DataFrame({"a": [1.0]})
    with pd.option_context("display.width", 7):
        assert value_of(lambda x: frame.a[0]) == value_of(lambda x: frame.a[0], workers=executor)


def test_the_handling_of_warnings():
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        value_of(lambda x: 1 / np.zeros(1))
    with warnings.catch_warnings(action="error"), pytest.raises(RuntimeWarning):
        value_of(lambda x: 1 / np.zeros(1))


def test_a_search_sees_the_variables_that_its_choices_read(model):
    model.LEVEL = 5

    class Choice:
        function = staticmethod(model.cost)

    def score(estimator, *_):
        return isinstance(estimator.constant, Choice) * estimator.constant.function(0)

    class Holder(DummyRegressor):
        def fit(self, X, y):
            return self

    search = PSOSearchCV(Holder(), {"constant": [Choice()]}, scoring=score, cv=2, n_jobs=2)
    assert search.fit(BOX, [0, 0, 0]).best_score_ == 5


def noisy_objectives():
    generator, legacy, plain = np.random.default_rng(0), np.random.RandomState(0), random.Random(0)
    sequence, frozen = np.random.SeedSequence(0), stats.norm()
    mixed = np.random.RandomState(np.random.PCG64(0))
    return {
        "Generator": lambda x: generator.normal(),
        "its children": lambda x: generator.spawn(1)[0].normal(),
        "RandomState": lambda x: legacy.normal(),
        "RandomState on PCG64": lambda x: mixed.normal(),
        "Random": lambda x: plain.random(),
        "SeedSequence": lambda x: np.random.default_rng(sequence.spawn(1)[0]).normal(),
        "global": lambda x: random.random(),
        "distribution": lambda x: frozen.rvs() - np.random.normal(),  # noqa: NPY002
    }


@pytest.mark.parametrize("kind", noisy_objectives())
def test_draws_are_independent_within_a_run_and_between_runs(kind, executor):
    f = noisy_objectives()[kind]
    assert len({*draws_of(f), *draws_of(f), *draws_of(f, workers=executor.map)}) == 72


def test_a_modules_generator_draws_independently_and_repeatably(model):
    first, second = draws_of(model.noise), draws_of(model.noise)
    model.RNG = np.random.default_rng(0)
    assert len({*first, *second}) == 48 and draws_of(model.noise) == first


def test_a_modules_generator_is_no_difference_on_other_workers(model, executor):
    assert len({value for _ in range(2) for value in draws_of(model.noise, workers=executor)}) == 48


def test_a_noisy_run_reports_its_uncertainty():
    rng, options = np.random.default_rng(0), {"maxfev": 200, "noisy": True, "workers": 2, "rng": 0}
    result = auto_pso(lambda x: x[0] ** 2 + rng.normal(), bounds=[(-5, 5)], **options)
    assert 0.05 < result.fun_stderr < 0.6


def test_an_objective_that_copies_its_generator_draws_alike_as_in_one_process():
    rng, data = np.random.default_rng(0), (np.arange(900.0)[:, None], np.arange(900.0))
    trees = ExtraTreesRegressor(3, max_depth=1, random_state=np.random.RandomState(0))
    for f in lambda x: copy.deepcopy(rng).normal(), lambda x: clone(trees).fit(*data).score(*data):
        assert set(draws_of(f)) == {f(0)}
    with pytest.warns(match="generator, whose first draws every worker repeats"):
        assert len(set(draws_of(lambda x: trees.fit(*data).score(*data)))) >= 23
