import multiprocessing
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

from pyomo_qpcuts.search import tree

# Workers are forked, so they start at once and know the modules of these tests.
FORK = "fork" in multiprocessing.get_all_start_methods() and sys.platform != "darwin"


def _need_fork():
    if not FORK:
        pytest.skip("the workers of these tests are forked")


@pytest.fixture(autouse=True)
def workers_start_at_once(monkeypatch):
    monkeypatch.setattr(tree, "SECONDS_ALONE", 0.0)
    monkeypatch.setattr(tree, "THREAD_SECONDS", 0.0)


@pytest.fixture
def forks(monkeypatch):
    """Make `threads=` fork, although a cluster's threads may still be about."""
    if sys.platform != "linux":
        pytest.skip("only Linux forks")
    monkeypatch.setattr(threading, "active_count", lambda: 1)


@pytest.fixture
def no_forks():
    """Keep `threads=` on threads, as another thread in the user's program does."""
    release = threading.Event()
    bystander = threading.Thread(target=release.wait)
    bystander.start()
    yield
    release.set()
    bystander.join()


@pytest.fixture
def thread_pool():
    with ThreadPoolExecutor(2) as pool:
        yield pool


@pytest.fixture
def process_pool():
    _need_fork()
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        pool.submit(int).result()
        yield pool


@pytest.fixture(scope="module")
def cluster_client():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(params=["thread_pool", "process_pool"])
def pool(request):
    return request.getfixturevalue(request.param)
