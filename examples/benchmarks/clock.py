"""Workers on a simulated clock, whose evaluations take uneven times."""

import heapq
import queue
from concurrent.futures import Future
from unittest import mock

import numpy as np


def simulated_waiting():
    """Return a context in which a run that waits for `SimulatedWorkers` advances their clock."""
    return mock.patch("sk_pso._driver.workers.pool.SimpleQueue", _AdvancingQueue)


class _AdvancingQueue(queue.SimpleQueue):
    workers = None

    def get(self, timeout=None):
        while self.workers and self.empty():
            self.workers.finish_next()
        return super().get()


class _SimulatedFuture(Future):
    def add_done_callback(self, fn):
        fn.__self__.workers = self.workers
        super().add_done_callback(fn)

    def result(self):
        while not self.done():
            self.workers.finish_next()
        return super().result()


class SimulatedWorkers:
    """An executor whose tasks take log-normal times with a mean of 1, in no real time at all.

    A task is run when its time is up, so the objective can read that time from `now`.
    """

    def __init__(self, count, spread=1.0, seed=0):
        self._max_workers, self._spread, self._rng = count, spread, np.random.default_rng(seed)
        self.now = self.last_start = 0.0
        self.most_at_once = 0
        self._free_at, self._tasks, self._spans = [0.0] * count, [], []

    def submit(self, function, *args):
        self.last_start = start = max(heapq.heappop(self._free_at), self.now)
        end = start + self._rng.lognormal(-(self._spread**2) / 2, self._spread)
        future = _SimulatedFuture()
        future.workers = self
        heapq.heappush(self._free_at, end)
        heapq.heappush(self._tasks, (end, len(self._spans), future, function, args))
        self._spans.append((start, end))
        self.most_at_once = max(self.most_at_once, len(self._tasks))
        return future

    def finish_next(self):
        self.now, _, future, function, args = heapq.heappop(self._tasks)
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(function(*args))
            except Exception as error:
                future.set_exception(error)

    def busy_share(self, until=None):
        """Return the share of the workers' time that was used, by default up to `now`."""
        until = until or self.now
        return np.ptp(np.minimum(self._spans, until), axis=1).sum() / (until * self._max_workers)
