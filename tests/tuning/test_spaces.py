from types import SimpleNamespace

import numpy as np
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from scipy import stats
from sklearn.base import BaseEstimator
from sklearn.svm import SVC

from sk_pso._interfaces.sklearn.search_space import SearchSpace


def grid_of(values):
    return SearchSpace({"p": values}, [], BaseEstimator())


def values_of(values, count=401):
    grid = grid_of(values)
    return [grid.candidate(key)["p"] for key in grid.snap(np.linspace(0, 1, count)[:, None])]


def test_choices_arrive_unchanged():
    choices = [(10, 10), {"a": 1}, None, SVC(), "x", 1, True, 1.0]
    assert {id(value) for value in values_of(choices)} == set(map(id, choices))


@pytest.mark.parametrize(
    "values, ordered",
    [
        ([1, 2.5, 9], True),
        (np.array([9, 3, 1]), True),
        (range(10**12), True),
        ([1, 9, 3], False),
        ([1, 2, None], False),
        ([False, True], False),
    ],
)
def test_sorted_numbers_are_ordered(values, ordered):
    assert (grid_of(values).categories[0] == 0) == ordered


@pytest.mark.parametrize(
    "distribution, expected",
    [
        (stats.randint(1, 5), [1, 2, 3, 4]),
        (stats.binom(3, 0.5), [0, 1, 2, 3]),
        (IntDistribution(1, 9, step=4), [1, 5, 9]),
        (IntDistribution(1, 6, log=True), [1, 2, 3, 4, 5, 6]),
        (FloatDistribution(0, 1, step=0.5), [0.0, 0.5, 1.0]),
        (CategoricalDistribution(["a", "b"]), ["a", "b"]),
    ],
)
def test_discrete_distributions(distribution, expected):
    found = sorted(set(values_of(distribution)))
    assert found == expected and type(found[0]) is type(expected[0])


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="added in SciPy 1.16")
def test_a_discrete_distribution_of_the_new_style():
    assert sorted(set(values_of(stats.Binomial(n=2, p=0.5)))) == [0, 1, 2]


NEW_STYLE = []
if hasattr(stats, "Uniform"):  # added in SciPy 1.15
    NEW_STYLE += [(stats.Uniform(a=2, b=5), [2, 3.5, 5])]
    NEW_STYLE += [(10 ** stats.Uniform(a=-2, b=2), [0.01, 1, 100])]


class OnlySampled:
    def rvs(self, random_state):
        return random_state.uniform(2, 5)


@pytest.mark.parametrize(
    "distribution, expected",
    [
        (stats.uniform(2, 3), [2, 3.5, 5]),
        (stats.loguniform(0.01, 100), [0.01, 1, 100]),
        (stats.norm(), [-3.09, 0, 3.09]),
        *NEW_STYLE,
        (FloatDistribution(0.01, 100, log=True), [0.01, 1, 100]),
        (OnlySampled(), [2, 3.5, 5]),
    ],
)
def test_continuous_distributions(distribution, expected):
    assert values_of(distribution, 3) == pytest.approx(expected, rel=0.03, abs=1e-9)


def test_the_ends_of_a_support_are_avoided():
    assert min(values_of(stats.uniform(0, 1))) > 0


@pytest.mark.parametrize(
    "pair, spelling", [((0.01, 100), r"loguniform\(0.01, 100\)"), ((1, 9), r"randint\(1, 10\)")]
)
def test_a_pair_of_numbers_is_two_choices_with_a_warning(pair, spelling):
    with pytest.warns(UserWarning, match=rf"\[{pair[0]}, {pair[1]}\].*{spelling}"):
        assert set(values_of(pair)) == set(pair)


@pytest.mark.parametrize("values", [[], "rbf", 3, {1, 2}, stats.uniform(0, -1)])
def test_unusable_values_name_the_parameter(values):
    with pytest.raises((TypeError, ValueError), match="arameter 'p'"):
        grid_of(values)


@pytest.mark.parametrize(
    "triple, spelling",
    [
        ((1e-3, 1e3, "log-uniform"), r"loguniform\(0.001, 1000.0\)"),
        ([1.0, 3.0, "uniform"], r"stats.uniform\(1.0, 2.0\)"),
        ((1, 64, "log-uniform"), r"IntDistribution\(1, 64, log=True\)"),
    ],
)
def test_a_triple_of_scikit_optimize_is_three_choices_with_a_warning(triple, spelling):
    with pytest.warns(UserWarning, match=f"3 choices.*{spelling}"):
        assert set(values_of(triple)) == set(triple)


def test_given_values_of_a_discrete_distribution_keep_their_type():
    for values in ([0.5, 1.0], [1, 2]):
        found = set(values_of(stats.rv_discrete(values=(values, [0.5, 0.5]))))
        assert found == set(values) and {type(value) for value in found} == {type(values[0])}


@pytest.mark.parametrize("distribution", [stats.uniform(0.8, 0), stats.norm(0.8, 0)])
def test_a_distribution_of_no_width_is_a_constant(distribution):
    assert set(values_of(distribution)) == {0.8}


@pytest.mark.parametrize("values", [{1, 2}, {1: 0, 2: 0}.keys()])
def test_the_hint_for_a_set_is_the_list_of_its_members(values):
    with pytest.raises(TypeError, match=r"such as \[1, 2\]"):
        grid_of(values)


def skopt_like(**fields):
    """Return an object with the attributes that a dimension of scikit-optimize has."""
    return SimpleNamespace(rvs=lambda random_state: [None], **fields)


def test_the_ranges_of_scikit_optimize():
    reals = values_of(skopt_like(low=1e-2, high=1e2, prior="log-uniform", dtype=float))
    assert [reals[i] for i in (0, 200, 400)] == pytest.approx([1e-2, 1, 1e2], rel=1e-4)
    integers = values_of(skopt_like(low=2, high=5, prior="uniform", dtype=np.int64))
    assert set(integers) == {2, 3, 4, 5} and {type(value) for value in integers} == {int}
    assert values_of(skopt_like(low=1, high=99, prior="log-uniform", dtype="int"))[200] < 10


def test_the_choices_of_scikit_optimize():
    choices = "a", None, (1, 2)
    assert set(values_of(skopt_like(categories=choices, prior=None))) == set(choices)
    with pytest.warns(UserWarning, match="unequal weights"):
        assert set(values_of(skopt_like(categories=choices, prior=[0.9, 0.1, 0]))) == {"a", None}


@pytest.mark.parametrize("wrap", [list, tuple, np.array])
def test_a_draw_in_a_sequence_of_one_is_unwrapped(wrap):
    source = SimpleNamespace(rvs=lambda random_state: wrap([random_state.randint(3)]))
    assert values_of(source, 3) == [0, 1, 2]
