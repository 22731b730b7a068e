from concurrent.futures import ThreadPoolExecutor
from time import sleep
from types import SimpleNamespace

import numpy as np

from cirheston_cli.execution.chunks import compute

TERMS = np.random.default_rng(1).standard_normal(200) * 10.0 ** np.arange(-20, 20, 0.2)[::-1]


class Uneven(ThreadPoolExecutor):
    """Workers that finish out of order, and count what they hold."""

    capacity = 4
    held = most_held = 0

    def submit(self, job, paths, start):
        self.held += 1
        self.most_held = max(self.most_held, self.held)
        return super().submit(lambda: sleep(0.003 * (paths.start % 3 == 0)) or TERMS[paths])

    def result(self, future):
        self.held -= 1
        return future.result()


def test_chunks_are_added_in_order_and_few_are_in_flight():
    with Uneven(4) as workers:
        [total] = compute(SimpleNamespace(size=1), len(TERMS), 1, workers)
    assert total == np.cumsum(TERMS)[-1] != np.cumsum(TERMS[::-1])[-1]
    assert workers.most_held == workers.capacity
