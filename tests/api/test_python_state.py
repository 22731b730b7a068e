"""What a Python session changes or shares: attributes, caches, pickles and threads."""

import functools
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType, SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

import cirheston_cli
from cirheston_cli import InputError, Study, make_payoff, make_scheme, option_bias, simulate
from cirheston_cli.runs.threads import pool_for_small_matrices
from tests.support.processes import FORKED

SMALL = {"models": "model1", "levels": "1..2", "paths": 64}

config = ModuleType("config")


class Terms:
    cap = 5.0


@functools.lru_cache
def cached_cap():
    return Terms.cap


def capped_by_attribute(s, strike, m):
    return np.minimum(s[:, -1], Terms.cap)


def capped_by_helper(s, strike, m):
    return np.minimum(s[:, -1], cached_cap())


def capped_by_keyword(s, strike, m, *, cap=5.0):
    return np.minimum(s[:, -1], cap)


def damped(u, w, h, m):
    v = max(u, 0.0)
    return u + m.kappa * (m.theta - v) * h + config.DAMPING * m.sigma * v**0.5 * w


def paid(payoff, out=None):
    """What every path pays, since all end far above the cap."""
    study = Study(**SMALL, schemes="FTE", payoffs=[payoff], fixings=1)
    results = cirheston_cli.run(study, out)
    return results.bias["price"].iloc[0] * np.exp(study.models[0].mu)


@pytest.mark.parametrize("function", [capped_by_attribute, capped_by_helper])
def test_a_changed_attribute_gives_new_prices_or_a_refusal(function, monkeypatch):
    cached_cap.cache_clear()
    payoff = make_payoff(function)
    assert paid(payoff, "r") == pytest.approx(5)
    monkeypatch.setattr(Terms, "cap", 7.0)
    cached_cap.cache_clear()
    for again in (payoff, make_payoff(function)):
        assert paid(again) == pytest.approx(7)
        with pytest.raises(InputError, match="a different study"):
            paid(again, "r")


@pytest.mark.real_compiler
def test_a_changed_attribute_of_a_module_reaches_the_compiled_step():
    config.DAMPING = 0.5
    study = Study(**SMALL, schemes=[make_scheme(damped), "FTE"])
    for damping in (0.5, 1.0):
        config.DAMPING = damping
        errors = simulate(study).groupby("scheme")["error"].sum()
        assert (errors["mine"] == pytest.approx(errors["FTE"])) == (damping == 1)


def test_a_payoff_may_have_keyword_defaults():
    assert paid(make_payoff(capped_by_keyword)) == pytest.approx(5)


def test_a_study_goes_to_another_process():
    study = Study(**SMALL, schemes=["FTE+ijk", cirheston_cli.load_plugin("ninomiya-victoir")])
    assert pickle.loads(pickle.dumps(study)) == study
    with FORKED.Pool(1) as pool:
        pd.testing.assert_frame_equal(pool.apply(simulate, [study]), simulate(study))


def test_a_made_payoff_pickles():
    payoff = make_payoff(lambda s, strike, m: np.minimum(s[:, -1], 3.0))
    study = pickle.loads(pickle.dumps(Study(**SMALL, schemes="FTE", payoffs=[payoff], fixings=1)))
    assert option_bias(study)["price"].iloc[0] == pytest.approx(3 * np.exp(-0.0319))


class Mkl:
    """Stands in for a library whose limit holds only in the thread that set it."""

    internal_api = "mkl"

    def __init__(self):
        self.limits = threading.local()

    def set_num_threads(self, count):
        self.limits.count = count

    def threads(self):
        return getattr(self.limits, "count", 8)


def test_each_worker_limits_a_library_that_counts_its_threads_by_thread(monkeypatch):
    mkl = Mkl()
    found = SimpleNamespace(lib_controllers=[mkl])
    monkeypatch.setattr(ThreadpoolController, "select", lambda self, **_: found)
    monkeypatch.setattr(ThreadpoolController, "limit", lambda self, **_: Mock())
    with pool_for_small_matrices(2) as pool:
        assert pool.submit(mkl.threads).result() == 1
    assert mkl.threads() == 8


def test_blas_gets_its_threads_back_after_runs_that_overlap():
    def blas_threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    entered, may_leave = threading.Event(), threading.Event()

    def second_run():
        with pool_for_small_matrices(1):
            entered.set()
            may_leave.wait()

    second = threading.Thread(target=second_run, daemon=True)
    with ThreadPoolExecutor(1) as pool:  # This thread ends, and so gives up its say in the limit.
        pool.submit(threadpool_limits, 2, "blas").result()
    with pool_for_small_matrices(1):
        second.start()
        entered.wait()
    while_the_second_runs = blas_threads()
    may_leave.set()
    second.join()
    assert (while_the_second_runs, blas_threads()) == ({1}, {2})
