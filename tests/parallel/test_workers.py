from concurrent.futures import Executor

import pytest

from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.workers import Workers
from pyomo_qpcuts.search.outcome import Status
from tests.parallel import toys

SQUARES = [number**2 for number in range(40)]


class Meter(Executor):
    """Counts the bytes that go to a pool."""

    def __init__(self, pool):
        self.pool, self.sent = pool, 0

    def submit(self, function, *arguments):
        self.sent += sum(len(item) for item in arguments if isinstance(item, bytes))
        return self.pool.submit(function, *arguments)


def test_map_keeps_the_order(pool):
    for executor in (pool, None):
        with Workers(SQUARES, executor) as workers:
            assert workers.map(toys.look_up, range(40), Deadline()) == SQUARES
    assert pool.submit(abs, -1).result() == 1, "the user's executor stays open"


def test_tasks_past_their_deadline_have_no_result(pool):
    with Workers(SQUARES, pool) as workers:
        assert workers.map(toys.look_up, range(3), Deadline(0)) == [None] * 3


def test_the_shared_object_does_not_travel_with_every_task(process_pool):
    meter, table = Meter(process_pool), [*SQUARES, bytes(10**6)]
    with Workers(table, meter, threads=2) as workers:
        for _ in range(5):
            assert workers.map(toys.look_up, range(40), Deadline()) == SQUARES
    assert 10**6 < meter.sent < 10 * 10**6


def test_each_process_unpacks_the_problem_once(process_pool, tmp_path):
    diary = toys.Diary(tmp_path)
    toys.search(diary, executor=process_pool)
    assert sorted(diary.read("loads")) == sorted(set(diary.read("visitors")) - {str(diary.owner)})


def test_a_worker_that_has_dropped_an_object_gets_it_again(process_pool):
    solves = [Workers([index], process_pool) for index in range(12)]
    for _ in range(2):
        answers = [workers.map(toys.look_up, [0, 0], Deadline()) for workers in solves]
        assert answers == [[index, index] for index in range(12)]


def test_workers_use_one_blas_thread(process_pool):
    with Workers(None, process_pool) as workers:
        assert workers.map(toys.blas_threads, [0], Deadline()) == [{1}]


def test_ctrl_c_in_a_worker_expires_its_deadline(process_pool):
    with Workers(None, process_pool) as workers:
        assert workers.map(toys.interrupt_own_process, [0], Deadline()) == [True]


@pytest.mark.parametrize("trouble", ["killed", "shut down", "no pickle"])
def test_the_search_outlives_its_executor(process_pool, trouble, tmp_path, caplog):
    diary = toys.Diary(tmp_path, fatal=(0, 1) if trouble == "killed" else None)
    if trouble == "shut down":
        process_pool.shutdown()
    at_node = (lambda *node: diary(*node)) if trouble == "no pickle" else diary
    outcome = toys.search(at_node, executor=process_pool)
    assert (outcome.status, outcome.objective) == (Status.OPTIMAL, toys.OPTIMUM)
    assert outcome.nodes == len(set(diary.read("visits"))) == toys.NODES
    assert caplog.text.count("The executor failed") == 1
