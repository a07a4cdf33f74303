import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

# Workers are forked, so they start at once and know the modules of these tests.
FORK = "fork" in multiprocessing.get_all_start_methods() and sys.platform != "darwin"


def _need_fork():
    if not FORK:
        pytest.skip("the workers of these tests are forked")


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
