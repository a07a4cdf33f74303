"""Several points and duals, through Pyomo's own interface."""

import pyomo.environ as pyo
import pytest
from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.util import NoDualsError

from pyomo_qpcuts.modeling.solvers.point_loader import PointLoader
from pyomo_qpcuts.modeling.solvers.prices import Prices


@pytest.fixture
def model():
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.row = pyo.Constraint(expr=model.x >= 1)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def test_a_pool_is_reached_by_id_and_only_its_best_point_has_duals(model):
    best, *others = (ComponentMap([(model.x, value)]) for value in (1.0, 2.0, 3.0))
    loader = PointLoader(model, best, others, lambda: Prices({model.row: 0.5}, ComponentMap()))
    ids = loader.get_solution_ids()
    assert [loader.solution(key).get_vars()[model.x] for key in ids] == [1, 2, 3]
    loader.load_solution()
    assert (model.x.value, dict(model.dual)) == (1, {model.row: 0.5})
    assert loader.get_duals() == loader.get_duals([model.row]) == {model.row: 0.5}
    loader.solution(2).load_solution()
    assert (model.x.value, len(model.dual)) == (3, 0)
    with pytest.raises(NoDualsError):
        loader.solution(1).get_duals()
    with pytest.raises(ValueError, match="no solution 3"):
        loader.solution(3).load_vars()


def test_one_point_without_duals(model):
    loader = PointLoader(model, ComponentMap([(model.x, 1.0)]))
    assert loader.get_solution_ids() == [None]
    with pytest.raises(NoDualsError):
        loader.get_duals()
