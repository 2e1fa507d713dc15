import numpy as np
from helpers import make_run
from scipy.optimize import rosen, rosen_der

from sk_pso._algorithms.local import Subspace, bfgs
from sk_pso._algorithms.local.direct.nelder_mead import nelder_mead
from sk_pso._core import Gathering, Results, Status


def test_results_rank_by_status_first():
    nan = np.nan
    results = Results(
        values=np.array([1, 1e190, 7, 8, 0, 0, -5, nan, nan, -np.inf]),
        inequalities=np.array([[0, -1, 0, 0, 0, 1e-3, 2, 1, 0, 0]]).T,
        equalities=np.empty((10, 0)),
        stopped_at=np.array([nan, nan, 9, 9, 3, nan, nan, nan, nan, nan]),
    )
    kinds = [Status.COMPLETE, Status.STOPPED_EARLY, Status.INFEASIBLE, Status.FAILED]
    assert results.status.tolist() == np.repeat(kinds, [2, 3, 3, 2]).tolist()
    assert results.costs[0] == 1 and (np.diff(results.costs[[0, *range(2, 9)]]) > 0).all()
    gathering = Gathering(10)
    for rows in range(4, 10), range(4):
        gathering.add(rows, results[rows])
    assert np.array_equal(gathering.results.costs, results.costs)


def test_searches_that_share_a_run_do_not_disturb_each_other():
    def points_asked(searches):
        run, asked = make_run([-2] * 3, [2] * 3), [[] for _ in searches]
        run.has_gradient = True
        starts = [np.full(3, start) for _, start in searches]
        active = [s(Subspace(run, x, rosen(x), 0.1)) for (s, _), x in zip(searches, starts)]
        batches = [next(search) for search in active]
        for _ in range(40):  # every search has a batch in flight before any gets its results
            for i, batch in enumerate(batches):
                results = Results(np.array([rosen(x) for x in batch.points]))
                results.gradient = rosen_der(batch.points[0]) if batch.gradient else None
                run.enter(batch.points, results, batch.local)
                asked[i] += batch.points.tolist()
                batches[i] = active[i].send(results)
        return asked

    searches = [(bfgs, -1.0), (nelder_mead, 0.3), (bfgs, 1.9)]
    assert points_asked(searches) == [points_asked([search])[0] for search in searches]


def test_a_branch_draws_the_same_numbers_whatever_the_others_draw():
    def draw(others):
        run = make_run([-2], [2])
        first, second = run.branch(), run.branch()
        run.rng.random(others), first.rng.random(others)
        return second.rng.random()

    assert draw(0) == draw(5)
