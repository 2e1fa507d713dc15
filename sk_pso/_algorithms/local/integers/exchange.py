"""Steps in several integer variables at once.

Where integers must keep a fixed sum, every step in a single variable is infeasible, and the search
must raise one while it lowers another. There are too many such combinations to try them all. So
their results are predicted from the single steps, and the most promising go first.
"""

import itertools
from collections import defaultdict
from typing import Any

import numpy as np

from ...._core import Batch, Floats, Indices, Results, Search, Status, row_keys
from ..subspace import Subspace

# From one point, the search evaluates at most this many steps in a single integer variable, and as
# many combinations of such steps.
MOST_MOVES = 500
# The results of at most this many combinations of three or four steps are predicted, which bounds
# the time.
_MOST_PREDICTED = 20_000


def exchange(subspace: Subspace, neighbours: Floats, singles: Results) -> Search[Any]:
    """Try combinations of the single steps to `neighbours`, whose results are `singles`.

    The combinations are ranked as if the effects of their steps added up, and are evaluated in
    batches until one improves on the present point. Return the last batch and its results.
    """
    run, moves = subspace.run, neighbours - subspace.point
    variables, signs = np.abs(moves).argmax(axis=1), np.sign(moves.sum(axis=1))
    first, second = np.triu_indices(len(moves), 1)
    is_ordered = run.box.categories[variables] == 0
    useful = (variables[first] != variables[second]) & is_ordered[first] & is_ordered[second]
    # With no constraints, the objective may still keep a sum fixed by a penalty. So pairs that
    # raise one variable and lower another are tried even then.
    if not run.constrained:
        useful &= signs[first] != signs[second]
    # Each row lists the indices of the moves to combine. An index of -1 stands for no move: it
    # picks the row of zeros with which `effects` and `moves` are padded below.
    combinations = np.column_stack([first, second])[useful]
    if not len(combinations):
        return neighbours, singles

    predicted, count = singles.costs[combinations].sum(axis=1), len(moves)
    if run.constrained:
        own = yield Batch(subspace.point[None], local=True)
        assert own.inequalities is not None
        effects = np.pad(singles.functions() - own.functions(), ((0, 1), (0, 0)))
        split = 1 + own.inequalities.shape[1]
        combinations = _with_balanced(combinations, effects[:, split:])
        sums = own.functions() + effects[combinations].sum(axis=1)
        guess = Results(np.nan_to_num(sums[:, 0]), sums[:, 1:split], sums[:, split:])
        guess = run.judged(subspace.point, guess)
        predicted = guess.costs
        count = min(count + int((guess.status == Status.COMPLETE).sum()), MOST_MOVES)
    steps = np.pad(moves, ((0, 1), (0, 0)))[combinations[predicted.argsort(kind="stable")[:count]]]
    candidates = run.box.snap(subspace.point + steps.sum(axis=1))
    for start in range(0, len(candidates), len(moves)):
        points = candidates[start : start + len(moves)]
        results = yield Batch(points, local=True)
        if results.costs.min() < subspace.cost:
            break
    return points, results


def _with_balanced(pairs: Indices, effects: Floats) -> Indices:
    """Add to `pairs` the sets of up to four moves whose `effects` on the equalities cancel.

    Weighted sums need such sets, and so do sums that share variables, such as the row and column
    totals of a table. A set is found as two halves, of one or two moves each, with opposite
    effects.
    """
    single = np.arange(len(effects) - 1)
    halves = np.vstack([np.c_[single, np.full_like(single, -1)], np.c_[single, single], pairs])
    # In single precision, effects that differ only by rounding become equal.
    changes = effects[halves].sum(axis=1).astype(np.float32).astype(float)
    unbalanced = np.flatnonzero(changes.any(axis=1))
    groups = defaultdict(list)
    for half, key in zip(unbalanced.tolist(), row_keys(changes[unbalanced]).tolist()):
        groups[key].append(half)
    opposites = zip(unbalanced.tolist(), row_keys(-changes[unbalanced]).tolist())
    matches = ((a, b) for a, key in opposites for b in groups.get(key, ()) if a < b)
    rows = np.array(list(itertools.islice(matches, _MOST_PREDICTED)), dtype=np.intp)
    sets = np.unique(np.sort(halves[rows].reshape(-1, 4), axis=1), axis=0)
    # Drop the sets in which two moves already cancel. They are only two of the `pairs` together, or
    # contain a move and its reverse.
    is_new = np.ones(len(sets), dtype=bool)
    for i, j in itertools.combinations(range(4), 2):
        is_new &= (effects[sets[:, i]] + effects[sets[:, j]]).any(axis=1)
    return np.vstack([np.pad(pairs, ((0, 0), (2, 0)), constant_values=-1), sets[is_new]])
