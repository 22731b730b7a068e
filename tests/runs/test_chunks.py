from concurrent.futures import ThreadPoolExecutor
from time import sleep
from types import SimpleNamespace

import numpy as np

from cirheston_cli.questions.errors.errors import errors_job
from cirheston_cli.runs.chunks import Placement, compute
from cirheston_cli.runs.cluster import Cluster
from cirheston_cli.runs.context import RunContext
from cirheston_cli.study.plan import Plan
from cirheston_cli.study.study import Study

TERMS = np.random.default_rng(1).standard_normal(200) * 10.0 ** np.arange(-20, 20, 0.2)[::-1]


class Uneven(ThreadPoolExecutor):
    """Workers that finish out of order, and count what they hold."""

    capacity = 4

    def poll(self):
        pass

    held = most_held = 0

    def place(self, job, paths):
        return Placement()

    def submit(self, job, pieces, device):
        self.held += 1
        self.most_held = max(self.most_held, self.held)
        pause = 0.003 * (pieces[0].paths.start % 3 == 0)
        return super().submit(lambda: sleep(pause) or [TERMS[paths] for paths, _ in pieces])

    def result(self, future):
        self.held -= 1
        return future.result()


def test_chunks_are_added_in_order_and_few_are_in_flight():
    with Uneven(4) as workers:
        [total] = compute(SimpleNamespace(size=1), len(TERMS), 1, workers)
    assert total == np.cumsum(TERMS)[-1] != np.cumsum(TERMS[::-1])[-1]
    assert workers.most_held == workers.capacity


def test_every_sample_set_gets_a_clusters_chunk_size_there():
    class Remote(Uneven):
        needs = Cluster.needs

        def submit(self, job, pieces, device):
            sizes.extend(len(paths) for paths, _ in pieces)
            return ThreadPoolExecutor.submit(self, np.zeros, (1, job.size))

    plan, sizes = Plan(Study(models="model1", schemes="FTE", levels=10)), []
    job = errors_job(plan)
    with Remote(1) as workers:
        RunContext(plan, workers, threads=1).sample("look", job, 2**22)
    # A chunk is seconds of work, where one for local threads is hundredths of a second.
    assert 2**31 <= max(sizes) * job.cost_per_path < 2**32
