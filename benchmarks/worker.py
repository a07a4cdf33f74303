"""Times solves for `peer_runs.py`, each in a fork, with whichever `pyomo_qpcuts` it imports.

It uses only public names, so that it also runs on a checkout of an earlier release. It reads one
job a line as JSON, and answers with one line.
"""

import functools
import gc
import json
import multiprocessing
import runpy
import sys
import time

import harness

import pyomo_qpcuts as qpcuts

_GRACE_SECONDS = 30
"""A run that takes this much longer than twice its limit is killed."""


def warm_up() -> None:
    """Load the compiled kernels, which the forks then share."""
    try:
        from pyomo_qpcuts.precompile.cache import fill_cache
    except ImportError:  # An earlier release has only the solves below.
        pass
    else:
        fill_cache(lambda line: None)
    generators = qpcuts.generators
    models = [generators.box_qp(8, 1.0), generators.box_qp(20), generators.max_cut(30)]
    models += [generators.max_cut(60, 0.06), generators.knapsack(30)]
    for model in [*models, generators.nowak_standard_qp(30), generators.block_chain(9, 1)]:
        harness.solve(model)
    gc.freeze()  # Or a child's first collection would copy every page that it shares.


def solve_file(path: str, options: dict) -> dict:
    """Solve from the Pyomo model; return the result with the point and when it improved."""
    model, history = qpcuts.read(path), []
    if "on_solution" in harness.SolverFactory("qpcuts").CONFIG:
        options["on_solution"] = lambda found: history.append((found.seconds, found.objective))
    start = time.perf_counter()
    results = harness.solve(model, **options)
    seconds, details, point = time.perf_counter() - start, results.extra_info, None
    if results.solution_loader.get_number_of_solutions():
        values = results.solution_loader.get_vars()
        point = [values.get(x, x.lb or 0.0) for x in model.x.values()]
    if "on_solution" not in options:
        lines = [line.split() for line in results.solver_log.splitlines()]
        history = [
            (float(w[0][:-1]), float(w[3]))
            for w in lines
            if len(w) == 6 and w[1].isdigit() and w[3] != "-"
        ]
    answer = {"status": details.status, "seconds": seconds, "bound": results.objective_bound}
    return answer | {
        "nodes": details.nodes,
        "method": details.method,
        "point": point,
        "history": history,
    }


def solve_call(file: str, call: str, solver: str, options: dict) -> dict:
    """Build a model by a call of a function in a file, and solve it."""
    results = harness.solve(eval(call, runpy.run_path(file)), solver, **options)
    return {
        "status": results.extra_info.status,
        "seconds": results.timing_info.wall_time,
        "objective": results.incumbent_objective,
        "bound": results.objective_bound,
    }


def apart(function, time_limit: float) -> dict:
    """Call a function in a fork, so that a crash or a leak stays there."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(
        target=lambda: sender.send(function() | {"megabytes": harness.peak_megabytes()})
    )
    process.start()
    sender.close()
    try:
        finished = receiver.poll(2 * time_limit + _GRACE_SECONDS)
        return receiver.recv() if finished else {"status": "crashed"}
    except EOFError:
        return {"status": "crashed"}
    finally:
        process.kill()
        process.join()


if __name__ == "__main__":
    warm_up()
    for line in sys.stdin:
        name, *job = json.loads(line)
        function = {"solve_file": solve_file, "solve_call": solve_call}[name]
        answer = apart(functools.partial(function, *job), job[-1]["time_limit"])
        print("answer", json.dumps(answer), flush=True)
