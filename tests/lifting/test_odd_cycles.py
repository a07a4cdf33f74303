import itertools

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts.cuts import odd_cycle, odd_cycle_formulation
from pyomo_qpcuts.modeling.building import build_model
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from tests.lifting.support import BOXES, Reference, apply, printed, solved, transformed

ROUTES = ["aoc_extended", "odd_cycle"]


def box_qp(graph, seed, box="unit", squares=0.0):
    """Return min Σ ±(2s − 1)(2t − 1) over the edges, for variables scaled to [0, 1]."""
    random = np.random.default_rng(seed)
    size = len(graph)
    weights = np.triu(nx.to_numpy_array(graph, range(size))) * random.uniform(0.5, 1, (size, size))
    weights *= random.choice([1, 1, -1], (size, size))
    weights = weights + weights.T + squares * np.eye(size)
    slope = 0.2 * random.normal(size=size)
    lower, width = BOXES[box](random, size)
    scale, centre = 2 / width, lower + width / 2
    quadratic = weights * np.outer(scale, scale)
    return Problem.of(
        lower,
        lower + width,
        quadratic=quadratic,
        linear=slope * scale - 2 * quadratic @ centre,
        constant=centre @ quadratic @ centre - slope @ (scale * centre),
    )


def odd_cycles(graph):
    """Yield each cycle as edges, with every choice of an odd number of them."""
    for cycle in nx.simple_cycles(graph):
        edges = list(zip(cycle, cycle[1:] + cycle[:1], strict=True))
        for flags in itertools.product([0, 1], repeat=len(edges)):
            if sum(flags) % 2:
                yield list(zip(edges, flags, strict=True))


def closure(graph, problem):
    reference = Reference(problem)
    one, x = reference.one, reference.x
    for cycle in odd_cycles(graph):
        row = -np.outer(one, one)
        for (i, j), is_a in cycle:
            slack = np.outer(one, x[i] + x[j]) - 2 * np.outer(x[i], x[j])
            row += np.outer(one, one) - slack if is_a else slack
        reference.rows.append(row)
    return reference.value()


GRAPHS = [
    nx.complete_graph(5),
    nx.cycle_graph(7),
    nx.complete_bipartite_graph(3, 3),
    nx.barbell_graph(4, 1),
    nx.wheel_graph(6),
    nx.gnm_random_graph(8, 12, seed=1),
    nx.gnm_random_graph(7, 12, seed=2),
]


@pytest.mark.parametrize(("seed", "box"), list(enumerate(BOXES)))
def test_both_routes_equal_the_enumerated_closure_on_any_box(seed, box):
    expected = closure(GRAPHS[seed], box_qp(GRAPHS[seed], seed))
    model = build_model(box_qp(GRAPHS[seed], seed, box))
    assert qpcuts.CutLoop(model, "odd_cycle").run().bound == pytest.approx(expected, rel=1e-6)
    for route in ROUTES:
        assert solved(transformed(model, route)) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("route", ROUTES)
def test_highs_accepts_its_own_solution_where_products_reach_1e10(route):
    for seed in range(45):
        graph = GRAPHS[seed % len(GRAPHS)]
        narrow, wide = (build_model(box_qp(graph, seed, box)) for box in ("unit", "wide"))
        expected = solved(transformed(narrow, route))
        assert solved(transformed(wide, route)) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("seed", range(len(GRAPHS)))
def test_separation_agrees_with_enumeration(seed):
    graph, random = GRAPHS[seed], np.random.default_rng(seed)
    lifted = LiftedProblem(box_qp(graph, seed))
    (separator,) = odd_cycle.OddCycles().separators(lifted)
    cycles, verdicts = list(odd_cycles(graph)), set()
    first, second = lifted.products.first, lifted.products.second
    for spread in np.linspace(0.1, 3, 25):
        x = random.uniform(0.47, 0.53, lifted.size)
        products = x[first] * x[second] + spread * random.uniform(-0.25, 0.25, len(first))
        ends = x[first], x[second]
        point = np.r_[x, np.clip(products, np.maximum(0, sum(ends) - 1), np.minimum(*ends))]
        index = np.arange(lifted.size)
        slack = x[:, None] + x - 2 * lifted.products.values(point, index[:, None], index)
        least = min(sum(abs(is_a - slack[edge]) for edge, is_a in cycle) for cycle in cycles)
        rows = separator.separate(point, Deadline())
        assert (len(rows) > 0) == (least < 1)
        assert (rows.violation(point) <= 1 - least + 1e-9).all()
        verdicts.add(least < 1)
    assert verdicts == {True, False}


def test_the_routes_agree_on_a_larger_model_searched_in_batches(monkeypatch):
    monkeypatch.setattr(odd_cycle, "ENOUGH_CUTS", 30)
    monkeypatch.setattr(odd_cycle, "_WORK_PER_BATCH", 1)
    model = build_model(box_qp(nx.gnm_random_graph(18, 60, seed=0), 0))
    compact, cuts = (solved(transformed(model, route)) for route in ROUTES)
    assert cuts == pytest.approx(compact, rel=1e-7)
    assert compact > solved(transformed(model, "mccormick")) + 1


def test_a_complete_graph_gets_its_triangle_rows_and_no_variable():
    model = transformed(build_model(box_qp(nx.complete_graph(7), 0)), "aoc_extended")
    report = qpcuts.Lifting(model).report()
    assert report.rows["aoc_extended"] == 4 * 35
    assert report.extra_variables == {}


@pytest.mark.parametrize(("seed", "box"), list(enumerate(BOXES)))
def test_half_of_the_rows_give_the_enumerated_closure(seed, box):
    model = build_model(box_qp(GRAPHS[seed], seed, box))
    whole, half = (transformed(model, "aoc_extended", all_rows=flag) for flag in (True, False))
    counts = [qpcuts.Lifting(one).report().rows["aoc_extended"] for one in (whole, half)]
    assert counts[0] == 2 * counts[1]
    assert solved(half) == pytest.approx(closure(GRAPHS[seed], box_qp(GRAPHS[seed], seed)))


@pytest.mark.parametrize("earlier", [None, "rlt", "convexify"])
@pytest.mark.parametrize("seed", range(3))
def test_leaving_out_rows_keeps_the_bound_under_constraints(seed, earlier):
    graph = nx.gnm_random_graph(12, 36, seed=seed)
    model = build_model(box_qp(graph, seed))
    x, edges = list(model.x.values()), list(graph.edges)[::3]
    model.budget = pyo.Constraint(expr=sum(x) == 5.5)
    model.overlap = pyo.Constraint(expr=sum(x[i] * x[j] for i, j in edges) >= 3)
    model.drop = pyo.Constraint(expr=sum(x[i] * x[j] for i, j in edges[::2]) <= 1)
    model = transformed(model, earlier) if earlier else model
    whole, half = (transformed(model, "aoc_extended", all_rows=flag) for flag in (True, False))
    solver = pyo.SolverFactory("qpcuts" if earlier == "convexify" else "highs")
    bounds = [solver.solve(one).problem.lower_bound for one in (whole, half)]
    assert bounds[1] == pytest.approx(bounds[0], rel=1e-5)


def test_a_large_formulation_is_halved_by_default(monkeypatch):
    monkeypatch.setattr(odd_cycle_formulation, "MOST_ROWS_IN_FULL", 4 * 35 - 1)
    model = transformed(build_model(box_qp(nx.complete_graph(7), 0)), "aoc_extended")
    assert qpcuts.Lifting(model).report().rows["aoc_extended"] == 2 * 35


def test_keep_convex_gives_the_same_quadratic_bound_on_both_routes():
    model = build_model(box_qp(nx.complete_graph(6), 1, squares=1.5))
    compact, cuts = (solved(transformed(model, route, keep_convex=True)) for route in ROUTES)
    assert cuts == pytest.approx(compact, rel=1e-4)
    assert compact > solved(transformed(model, "aoc_extended")) + 0.1
    assert compact > solved(transformed(model, "mccormick", keep_convex=True)) + 0.1


@pytest.mark.parametrize("route", ROUTES)
def test_targets_choose_a_part_and_parts_add_up(route):
    model = pyo.ConcreteModel()
    model.parts = pyo.Block([1, 2])
    for part in model.parts.values():
        part.x = x = pyo.Var(range(5), bounds=(-1, 1))
        part.cost = pyo.Expression(expr=sum(x[i] * x[(i + 1) % 5] for i in range(5)))
    model.objective = pyo.Objective(expr=model.parts[1].cost + model.parts[2].cost)
    transformation = pyo.TransformationFactory(f"qpcuts.{route}")
    first = model.parts[1]
    for targets in (first, [first.x], first.x[:], first.cost, iter(first.x.values())):
        relaxed = transformation.create_using(model, targets=targets)
        assert solved(relaxed) == pytest.approx(-3 - 5)
    transformation.apply_to(relaxed, targets=relaxed.parts[2])
    assert solved(relaxed) == pytest.approx(-3 - 3)
    with pytest.raises(qpcuts.ModelError, match="not a component of the model"):
        transformation.apply_to(relaxed, targets=first)
    with pytest.raises(ValueError, match="targets"):
        transformation.apply_to(relaxed, targets="parts")


def test_a_large_formulation_is_refused_with_the_way_out():
    model = build_model(box_qp(nx.complete_graph(8), 0))
    before = printed(model)
    with pytest.raises(qpcuts.ModelError, match=r"max_rows=223 .*'qpcuts\.odd_cycle'"):
        apply(model, "aoc_extended", max_rows=223)
    assert printed(model) == before
    apply(model, "aoc_extended", max_rows=224)


@pytest.mark.parametrize("route", ROUTES)
def test_a_tree_has_no_cycles_and_says_so(route, caplog):
    model = transformed(build_model(box_qp(nx.path_graph(5), 0)), route)
    assert "lacks a cycle" in caplog.text
    assert list(qpcuts.Lifting(model).report().rows) == ["mccormick"]
