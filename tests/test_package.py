import ast
import doctest
import inspect
import pickle
import re
import subprocess
import sys
from pathlib import Path

import pytest

import sk_pso
from sk_pso._interfaces.scipy import methods

PACKAGE = Path(sk_pso.__file__).parent
LAYERS = ["_core", "_algorithms", "_methods", "_driver", "_interfaces"]


def test_importing_is_light_and_leaves_no_trace(tmp_path):
    program = "import sys, sk_pso; print(*sys.modules)"
    loaded = subprocess.check_output(
        [sys.executable, "-c", program], cwd=tmp_path, text=True
    ).split()
    assert not {"sklearn", "optuna", "matplotlib", "joblib", "tqdm", "scipy.stats"} & set(loaded)
    assert not list(tmp_path.iterdir())


def test_the_public_names():
    names = "auto_pso surrogate_pso pso pso_clus dmpso pso_ivl clpso clpso_bfgs clpso_nm clpso_ls"
    names += " ssg_pso ssg_pso_bfgs ssg_pso_dfp ssg_pso_nm ssg_pso_ps"
    assert {name: getattr(sk_pso, name) for name in names.split()} == sk_pso.METHODS
    others = {
        "METHODS",
        "Optimizer",
        "PSOSampler",
        "PSOSearchCV",
        "hybrid",
        "curve_fit",
        "least_squares",
    }
    assert set(sk_pso.__all__) == {*sk_pso.METHODS, *others}


def nodes_of(folder):
    for path in (PACKAGE / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            yield path, node


def imports_of(folder):
    """Yield the dotted paths of each module and of what it imports, as tuples."""
    for path, node in nodes_of(folder):
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        own = path.relative_to(PACKAGE.parent).with_suffix("").parts
        if isinstance(node, ast.ImportFrom):
            base = own[: -node.level] if node.level else ()
            module = tuple(node.module.split(".")) if node.module else ()
            yield from ((own, (*base, *module, alias.name)) for alias in node.names)
        else:
            yield from ((own, tuple(alias.name.split("."))) for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
@pytest.mark.same_on_every_version
def test_imports_point_down_and_no_interface_imports_another(layer):
    for own, imported in imports_of(layer):
        if imported[0] == "sk_pso":
            assert imported[1] in LAYERS[: LAYERS.index(layer) + 1], own
            assert imported[1] != "_interfaces" or imported[2] == own[2], own
        elif imported[0] in ("sklearn", "optuna"):
            assert own[1:3] == ("_interfaces", imported[0]), own


def test_help_signature_and_static_type_list_the_same_options(method):
    [name] = re.findall(rf"(?s)def {method}\(.*?Unpack\[(\w+)\]", inspect.getsource(methods))
    typed = getattr(methods, name)
    parameters = set(inspect.signature(method).parameters) - {"fun", "x0", "args", "options"}
    assert set(typed.__annotations__) == parameters
    assert parameters - set(re.findall(r"(?m)^(\w+) :", method.__doc__)) == {"hess", "hessp"}


def test_a_methods_example_runs(method):
    example = doctest.DocTestParser().get_doctest(method.__doc__, {}, method.__name__, None, 0)
    assert tuple(doctest.DocTestRunner().run(example)) == (0, 4)


@pytest.mark.parametrize("name", ["PSOSampler", "PSOSearchCV", "hybrid"])
def test_the_examples_that_pytest_does_not_collect(name):
    example = doctest.DocTestParser().get_doctest(getattr(sk_pso, name).__doc__, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


def test_methods_pickle_by_name(method):
    assert pickle.loads(pickle.dumps(method)) is method


def test_help_needs_no_matplotlib():
    program = (
        "import pydoc, sys, sk_pso; sys.modules['matplotlib'] = None; pydoc.render_doc(sk_pso)"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
