"""Every solver and transformation against the known answer of one case."""

import dataclasses
import functools
import math
import tempfile
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts.cuts.families import FAMILIES
from pyomo_qpcuts.modeling.building import build_model
from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.problem.standard_qp import is_standard_qp
from tests.differential.as_written import random_case
from tests.differential.metamorphic import rewritten
from tests.differential.stored import store
from tests.exact import exact_faults, exact_value
from tests.lifting.support import completes

TIME_LIMIT = 20
TRANSFORMATIONS = [
    ("mccormick", {"keep_convex": True}),
    ("rlt", {}),
    ("rlt", {"products": "existing", "max_terms": 0, "rounds": 5}),
    ("msc", {"rounds": 5}),
    ("msc", {"strategy": "gmsc", "rounds": 5}),
    ("aoc_extended", {}),
    ("odd_cycle", {}),
    ("star_envelope", {"rounds": 5}),
    ("knapsack", {"rounds": 5}),
    ("convexify", {"tolerance": 1e-2, "time_limit": 0.2}),
    ("convexify", {"method": "ipm", "tolerance": 1e-1, "time_limit": 0.05}),
    ("sdp", {"tolerance": 1e-2}),
    ("sdp", {"tolerance": 1e-2, "targets": 3}),
    ("rlt", {"targets": 3}),
    ("perspective", {}),
    ("tighten", {}),
    ("tighten", {"cutoff": 0.01}),
    ("piecewise", {"work_limit": 0.1}),
    ("strengthen", {"work_limit": 0.3}),
    ("strengthen", {"work_limit": 0.3, "goal": "milp", "cutoff": 0.01}),
    ("bqp_dw", {}),
    ("bqp_dw", {"local_constraints": False}),
]


class Report(NamedTuple):
    faults: list[str]
    steps: set[str]
    """The engines and reductions that the solves reached."""


def _has_infinite_data(problem):
    """Changes of unit can take a coefficient to 1e20, which the package rightly refuses."""
    numbers = [*problem.terms.value, *problem.linear, *(2 * problem.quadratic.data)]
    return np.abs(numbers).max() >= 1e20


def faults_of(seed, threads=1, keep=False, case=None, solves=True):
    """Return the report on one random model, or on a given case; None if it has no known answer.

    Without `solves`, only transformations are checked, and on models of every kind.
    """
    case = case or random_case(seed)
    if case is None:
        return None
    random = np.random.default_rng([seed, 1])
    if _has_infinite_data(case.problem):
        return None
    calls = _calls(case, random, threads) + _rewritten_calls(seed, threads)
    steps = _steps(case, random) if case.kind == "small" or not solves else []
    calls = calls if solves else []
    report = faults_in(case, calls, steps)
    if keep and report.faults:
        store(f"{case.kind.strip()} {seed}", case, calls, steps)
    return Report(
        [f"seed {seed} ({case.kind.strip()}), {line}" for line in report.faults], report.steps
    )


def faults_in(case, calls, steps):
    """Return the report on some solver calls and one chain of transformations."""
    report = Report([], set())
    checks = [(_check_solve, call) for call in calls] + [(_check_relaxation, steps)] * bool(steps)
    for check, subject in checks:
        try:
            report.steps.update(check(case, subject) or ())
        except Exception as error:
            report.faults.append(f"{subject}: {error!r}")
    return report


def _has_binary_factors(case):
    problem = case.problem
    return problem.binary[problem.is_factor & (problem.lower < problem.upper)].all()


def _calls(case, random, threads):
    cuts = [str(name) for name in random.choice(list(FAMILIES), 2, replace=False)]
    host = {"host": str(random.choice(["scip", "gurobi"])), "cuts": cuts}
    calls = [("qpcuts", {})]
    if case.kind == "small":
        calls += [("qpcuts", {"method": "conic"}), ("qpcuts", host)]
        # Presolve leaves little of so small a model to the engines.
        calls = [
            (solver, {**options, "presolve": random.random() < 0.4}) for solver, options in calls
        ]
    elif case.problem.size < 15:
        other = [{}, {"method": "conic"}, {"host": "gurobi"}, host][random.integers(4)]
        calls.append(("qpcuts", {**other, "presolve": bool(other) and random.random() < 0.5}))
    elif random.random() < 0.3:
        calls.append(("qpcuts", {"presolve": False, "node_limit": 50}))
    if is_standard_qp(extract(_model(case)).problem):
        calls.append(("qpcuts", {"method": "kkt"}))
    if _has_binary_factors(case) and case.problem.size < 15:
        calls.append(("qpcuts.dw", {"local_constraints": bool(random.integers(2))}))
    calls = [(solver, {**options, "threads": threads}) for solver, options in calls]
    return calls + _tree_calls(
        case, np.random.default_rng(random.bit_generator.state["state"]["state"]), threads
    )


def _tree_calls(case, random, threads):
    """Return calls of our own trees: plain, on workers, resumed, under a cutoff, and by blocks."""
    proof = [("qpcuts", {"certificate": True, "node_limit": 30})]
    if case.problem.binary.all() and case.problem.size > 15:
        return proof
    tree = {"method": "branch_and_cut", "presolve": random.random() < 0.4, "threads": threads}
    variants = [{}, {"threads": 2}, {"resume": int(random.integers(1, 4))}, {"above": 0.01}]
    calls = [*proof, ("qpcuts", tree | variants[random.integers(4)])]
    if "blocks" in case.kind:
        calls.append(
            ("qpcuts.dw", {"pairs": True, "threads": threads} | variants[random.integers(4)])
        )
    return calls + [("qpcuts.dw", {})] * (case.kind == "small" and not _has_binary_factors(case))


def _rewritten_calls(seed, threads):
    """Return calls on the model in a new order: one shifted, and one beside a large penalty."""
    random = np.random.default_rng([seed, 3])
    changes = (
        {"shift": 10.0 ** int(random.integers(3, 10))},
        {"penalty": 10.0 ** int(random.integers(6, 10))},
    )
    return [
        ("qpcuts", {"threads": threads, "rewrite": {"seed": seed, **change}}) for change in changes
    ]


def _steps(case, random):
    chosen = random.choice(len(TRANSFORMATIONS), random.integers(1, 4))
    return [TRANSFORMATIONS[index] for index in chosen]


def _model(case):
    problem = case.problem
    model = build_model(problem)
    for variable, lower, upper in zip(model.x.values(), problem.lower, problem.upper, strict=True):
        variable.value = min(0, upper) if variable.lb is None else variable.lb
        if lower == upper:
            variable.fix()
    return model


def _check_bound(case, bound):
    sign = case.problem.sign
    valid = sign * bound <= case.optimum + case.tolerance
    assert valid, f"the bound {bound} cuts off the optimum {sign * case.optimum}"


def _solved(case, model, solver, options):
    """Solve. `resume` is the nodes of an earlier solve, and `above` places a cutoff."""
    options = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False, **options}
    solve = functools.partial(SolverFactory(solver).solve, model, time_limit=TIME_LIMIT)
    if options.pop("pairs", False):
        options["blocks"] = blocks_of_pairs(case.problem, list(model.x.values()))
    if (above := options.pop("above", None)) and math.isfinite(case.optimum):
        options["cutoff"] = case.problem.sign * (case.optimum + above * case.scale + case.tolerance)
    if not (nodes := options.pop("resume", None)):
        return solve(**options)
    with tempfile.TemporaryDirectory() as folder:
        _check_bound(
            case, solve(node_limit=nodes, checkpoint=f"{folder}/c", **options).objective_bound
        )
        return solve(checkpoint=f"{folder}/c", **options)


def _check_certificate(case, model, options):
    """Verify the proof of whatever bound a short search reaches, unless a variable has no bound."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            results = _solved(case, model, "qpcuts", {"certificate": f"{folder}/proof", **options})
        except qpcuts.ModelError:
            assert np.isinf(case.problem.reach).any()
            return []
        bound = qpcuts.verify(model, f"{folder}/proof").bound
    _check_bound(case, bound)
    shortfall = 0 if bound == results.objective_bound else results.objective_bound - bound
    assert case.problem.sign * shortfall <= case.tolerance, f"only {bound} is proved"
    return ["certificate"]


def blocks_of_pairs(problem, variables):
    """Return a block for each pair of variables, with the last one and their co-factors."""
    first, second = problem.products
    blocks = [
        {k, k + 1, problem.size - 1, *second[first // 2 == k // 2]}
        for k in range(0, problem.size - 1, 2)
    ]
    return [[variables[k] for k in sorted(block)] for block in blocks]


def _check_solve(case, call):
    solver, options, problem = call[0], dict(call[1]), case.problem
    endings = ["optimal", "infeasible", *options]
    if rewrite := options.pop("rewrite", None):
        model, offsets = rewritten(problem, **rewrite)
        variables = [model.y[k] for k in range(problem.size)]
        # Doubles are further apart at a shifted place, which moves the bounds and the point.
        blur = np.spacing(np.abs(offsets)) * (offsets != 0) * ~problem.integer
        reach = np.nan_to_num(problem.reach, posinf=10.0)
        slopes = np.abs(problem.linear) + 2 * abs(problem.quadratic) @ reach
        case = dataclasses.replace(case, tolerance=case.tolerance + 10 * slopes @ blur)
        if slopes @ blur > max(1e-4 * abs(case.optimum), 1e-6 * case.scale):
            endings.append("numerical_trouble")  # The shifted values cannot tell the gap.
    else:
        model, offsets, blur = _model(case), 0.0, np.zeros(problem.size)
        variables = list(model.x.values())
    has_default_gap = case.kind != "small" and case.scale <= 1
    options["abs_gap"] = None if has_default_gap else 1e-6 * case.scale
    if options.pop("certificate", False):
        return _check_certificate(case, model, options)
    results = _solved(case, model, solver, options)
    status = results.extra_info.status
    _check_bound(case, results.objective_bound)
    assert status in endings, f"ended with {status}"
    if status == "optimal":
        results.solution_loader.load_vars()
        point = np.array([variable.value for variable in variables], dtype=float) - offsets
        assert not (faults := exact_faults(problem, point, blur)), faults
        value = exact_value(problem, point)
        value += rewrite["penalty"] * model.unused.value if hasattr(model, "unused") else 0
        reported = problem.sign * results.incumbent_objective
        assert abs(value - reported) <= case.tolerance, f"the point has {value}, not {reported}"
        gap = (
            max(
                min(1e-6, 1e-3 * case.scale) if has_default_gap else 1e-6 * case.scale,
                1e-4 * abs(value),
            )
            + case.tolerance
        )
        assert value <= case.optimum + gap, f"{value} is called optimal, not {case.optimum}"
        assert value >= case.optimum - 1e-3 * case.scale - gap, f"{value} beats {case.optimum}"
    statistics = results.extra_info.statistics
    is_automatic = solver == "qpcuts" and options.keys() <= {"presolve", "threads", "abs_gap"}
    return [
        f"{'auto' if is_automatic and kind == 'engine' else kind} {name}"
        for kind, steps in statistics.items()
        for name, tally in steps.items()
        if tally["successes"] or kind in ("engine", "bound")
    ]


def _resolved(case, model, options):
    """Put in a number of first variables for `targets`, and a share of the scale for `cutoff`."""
    options = dict(options)
    if "targets" in options:
        options["targets"] = list(model.x.values())[: options["targets"]]
    if "cutoff" in options:
        cutoff = case.optimum + options.pop("cutoff") * case.scale + case.tolerance
        if math.isfinite(cutoff) and extract(model).objective is not None:
            options["cutoff"] = case.problem.sign * cutoff
    return options


def _check_relaxation(case, steps):
    model = _model(case)
    for name, options in steps:
        options = _resolved(case, model, options)
        pyo.TransformationFactory(f"qpcuts.{name}").apply_to(model, **options)
    if case.point is None:
        return
    if (bound := qpcuts.Lifting(model).bound) is not None:
        _check_bound(case, bound)
    _check_bound(case, qpcuts.CutLoop(model, cuts=["eigenvector"], rounds=2).run().bound)
    if case.exact_point:
        _check_point_is_kept(case, model)


def _check_point_is_kept(case, model):
    for variable, value in zip(model.x.values(), case.point.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)
    qpcuts.Lifting(model).fill_products()
    extraction = extract(model)
    relaxed = extraction.problem
    values = np.array([variable.value for variable in extraction.variables], dtype=float)
    extra = np.isnan(values)
    values[extra] = 0.0
    matrix = relaxed.matrix.toarray()
    slack = 1e-9 + 1e-11 * np.abs(matrix) @ np.abs(values)
    room = np.minimum(matrix @ values - relaxed.row_lower, relaxed.row_upper - matrix @ values)
    own = ~matrix[:, extra].any(axis=1)
    broken = [relaxed.row_names[row] for row in np.flatnonzero(own & (room < -slack))]
    assert not broken, f"the optimal point breaks {broken}"
    outside = np.abs(np.clip(values, relaxed.lower, relaxed.upper) - values)
    assert (outside <= 1e-9 * (1 + np.abs(values)))[~extra].all(), (
        "a bound cuts off the optimal point"
    )
    assert completes(relaxed, np.where(extra, np.nan, values), slack), "the point has no completion"
    value = relaxed.objective_value(values)
    assert math.isclose(value, case.optimum, abs_tol=100 * case.tolerance), "the objective changed"
