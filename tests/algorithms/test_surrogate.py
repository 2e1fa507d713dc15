import subprocess
import sys

import numpy as np
from numpy.testing import assert_allclose
from scipy.stats import norm
from sklearn.gaussian_process.kernels import Matern

from sk_pso._algorithms.surrogate.encoding import modelled_rows, targets
from sk_pso._algorithms.surrogate.gaussian_process import Kernel, Posterior, fit_kernel
from sk_pso._core import Evaluations, Results
from sk_pso._core.space.conditions import learn_conditions

X = np.random.default_rng(0).random((40, 3))
Y = np.sin(6 * X[:, 0]) + X[:, 1]


def test_expected_improvement_against_the_textbook():
    kernel, probes = Matern([0.2, 0.5, 1], nu=2.5), X[30:]
    posterior = Posterior(Kernel(np.array([5, 2, 1]), 1.5, 0.01), X[:9], Y[:9], X[:0])
    inverse = np.linalg.inv(1.5 * kernel(X[:9]) + 0.01 * np.eye(9))
    cross = 1.5 * kernel(probes, X[:9])
    gap = posterior.incumbent - posterior.mean - cross @ inverse @ (Y[:9] - posterior.mean)
    deviation = np.sqrt(1.5 - np.diag(cross @ inverse @ cross.T))
    expected = gap * norm.cdf(gap / deviation) + deviation * norm.pdf(gap / deviation)
    expected *= 1 - np.sqrt(0.01 / (0.01 + deviation**2))  # the augmentation for noise
    assert_allclose(posterior.log_expected_improvement(probes), np.log(expected), rtol=1e-6)


def test_the_fit_finds_which_variables_matter():
    wiggly, linear, idle = fit_kernel(X, np.arange(3), Y / Y.std()).inverse_lengths
    assert wiggly > linear > idle


def test_a_pending_point_promises_nothing():
    kernel, point = Kernel(np.full(3, 3.0), 1, 1e-4), X[-1:]
    free, pending = (
        Posterior(kernel, X[:9], Y[:9], p).log_expected_improvement(point) for p in (X[:0], point)
    )
    assert pending < free - 4


def test_targets_keep_order_and_tame_outliers():
    violations = np.array([[0, 0, 0, 0, 0, 0, 1, 2, 0.0]]).T
    results = Results(np.array([1, 2, 3, 4, 5, 1e100, 0, 0, np.nan]), violations, violations * 0)
    known = Evaluations(np.arange(9), np.zeros((9, 1)), results.costs, results.status)
    values, _ = targets(known)
    assert (np.diff(values[:6]) > 0.05).all() and (np.diff(values[6:]) > 0).all()
    assert values[6] > values[4] and values[-1] == values.max()
    good = known.only(np.arange(5))
    assert_allclose(targets(good._replace(costs=7 * good.costs - 100)), targets(good))


def test_the_model_is_bounded():
    rows = modelled_rows(np.sin(np.arange(50_000)))
    assert len(rows) <= 120 and np.sin(np.arange(50_000)).argmin() in rows


def test_nested_conditions_are_learnt():
    points = np.random.default_rng(0).random((30, 4))
    points[:, :2] = np.floor(points[:, :2] * 3)
    points[points[:, 0] == 1, 1] = np.nan
    points[~(points[:, 1] > 0), 2] = np.nan
    conditions = learn_conditions(points, np.array([True, True, False, False]), np.zeros(30, bool))
    assert [(c.child, c.parent) for c in conditions] == [(1, 0), (2, 1)]
    predicted = np.nan_to_num(points)
    for condition in conditions:
        condition.apply(predicted)
    assert np.array_equal(predicted, points, equal_nan=True)


def test_blas_is_limited_only_while_no_other_thread_could_restore_the_limit():
    program = """
import threading
from threadpoolctl import threadpool_info, threadpool_limits
from sk_pso._algorithms.surrogate.threads import one_blas_thread
threadpool_limits(2)
for _ in range(2):
    with one_blas_thread():
        print(max(library["num_threads"] for library in threadpool_info()))
    threading.Thread(target=lambda: threading.Event().wait(), daemon=True).start()
"""
    assert subprocess.check_output([sys.executable, "-c", program]).split() == [b"1", b"2"]
