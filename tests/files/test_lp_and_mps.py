"""LP and MPS files, as programs and people write them."""

import itertools
import math
import random

import pyomo.environ as pyo
import pyscipopt
import pytest

import pyomo_qpcuts as qpcuts
from pyomo_qpcuts.instances.reading import parse_file, read_problem
from tests.files import writers
from tests.files.samples import CONDITIONS, LP, MPS, saved
from tests.solver.support import solve

INF = math.inf


def spec(folder, name, text):
    return writers.spec_of(parse_file(saved(folder, name, text)).instance)


@pytest.mark.parametrize("extension", ["lp", "mps"])
@pytest.mark.parametrize("write", writers.WRITERS)
def test_random_models_read_back_the_same(write, extension, tmp_path):
    path = tmp_path / f"model.{extension}"
    for seed in range(25):
        written = writers.random_spec(seed, write)
        write(written, path)
        assert writers.spec_of(parse_file(path).instance).normal_form() == written.normal_form()


@pytest.mark.parametrize(("name", "text"), [("a.lp", LP), ("a.mps", MPS)])
def test_names_are_kept_and_stay_text(name, text, tmp_path):
    odd = ["é", "è", "{0}%s#!", "__class__", "x.objective", "None"]
    for first, second in itertools.pairwise(odd):
        content = text.replace(" x ", f" {first} ").replace(" y ", f" {second} ")
        content = content.replace(" x ", f" {first} ").replace("supply", "007")
        for encoding in ("utf-8", "latin-1", "utf-16"):
            model = qpcuts.read(saved(tmp_path, name, content.encode(encoding)))
            assert list(model.x) == ["n", first, second]
            assert list(model.constraints) == ["007", "demand"]


@pytest.mark.parametrize(
    ("line", "terms", "lower", "upper"),
    [
        ("x+2y-3e1z=<4", {"x": 1, "y": 2, "z": -30}, -INF, 4),
        ("c-1: - - x + 3 + x > -1e30", {"x": 2}, -INF, INF),
        ("-1 <= x - 2\n <= 4", {"x": 1}, 1, 6),
        ("3 >= 2 * x", {"x": 2}, -INF, 3),
        ("- [ x^2 - 2 x*y + y x ] == 1 \\ remark", {"x x": -1, "x y": 1}, 1, 1),
        ("\\* remark *\\ [x[1]*y[1]]/2 >= .5", {"x[1] y[1]": 0.5}, 0.5, INF),
        ("end + bin\n + st <= 1", {"end": 1, "bin": 1, "st": 1}, -INF, 1),
    ],
)
def test_a_constraint_as_people_type_it(line, terms, lower, upper, tmp_path):
    [(found, *sides, _)] = spec(tmp_path, "a.lp", f"MIN: w\nST\n{line}\nEND").rows
    assert {" ".join(key): value for key, value in found.items() if value} == terms
    assert sides == [lower, upper]


def test_repeated_and_missing_names_of_rows_become_unique(tmp_path):
    path = saved(tmp_path, "a.lp", "min x\nst\n x >= 1\n R1: x >= 2\n R1: x >= 3\nend")
    assert {k: c.lb for k, c in qpcuts.read(path).constraints.items()} == {
        "R1_": 1,
        "R1": 2,
        "R1_3": 3,
    }


def test_fixed_columns_allow_spaces_in_names(tmp_path):
    text = MPS.replace("supply", "my row").replace(" x     ", " x 1 2 ").replace("BND", "   ")
    model = qpcuts.read(saved(tmp_path, "a.mps", text))
    assert (list(model.x), model.constraints["my row"].ub) == (["n", "x 1 2", "y"], 3)
    assert solve(model).incumbent_objective == pytest.approx(4.5, rel=1e-4)


@pytest.mark.parametrize(
    "section",
    [
        "QSECTION cost\n x x 4\n y x -3\n",
        "QMATRIX\n x x 4\n y x -3\n x y -3\n",
        "QCMATRIX cost\n x x 2\n y x -3\n",
    ],
)
def test_each_quadratic_section_has_its_own_factor(section, tmp_path):
    text = MPS[: MPS.index("QUADOBJ")] + section + MPS[MPS.index("QCMATRIX") :]
    assert spec(tmp_path, "a.mps", text) == spec(tmp_path, "a.mps", MPS)
    assert not parse_file(saved(tmp_path, "a.mps", text)).warnings


@pytest.mark.parametrize(("kind", "width"), list(itertools.product("LGE", [-2, 2])))
def test_ranges_and_the_bounds_of_bare_integers_are_those_of_scip(kind, width, tmp_path):
    text = MPS.replace(" L  supply", f" {kind}  supply").replace(
        " UP BND       n         2.0\n", ""
    )
    path = saved(tmp_path, "a.mps", text.replace("BOUNDS", f"RANGES\n R supply {width}\nBOUNDS"))
    model, scip = qpcuts.read(path), pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    [row] = [row for row in scip.getConss() if row.name == "supply"]
    assert model.constraints["supply"].lb == scip.getLhs(row)
    assert model.constraints["supply"].ub == scip.getRhs(row)
    assert [model.x["n"].ub] == [v.getUbOriginal() for v in scip.getVars() if v.name == "n"]


def test_the_sense_and_the_objective_can_be_given_in_other_ways(tmp_path):
    assert read_problem(saved(tmp_path, "a.mps", "*SENSE:Maximize\n" + MPS)).maximize
    text = MPS.replace("ROWS", "OBJNAME\n cost\nROWS\n N other").replace(
        "    x         supply    1.0", " x supply 1 other 9 $ a remark"
    )
    assert spec(tmp_path, "a.mps", text) == spec(tmp_path, "a.mps", MPS)


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (MPS, "x         2.0", "x -2", "line 17: a negative upper bound"),
        (MPS, "QUADOBJ", "QMATRIX", "line 19: QMATRIX is not symmetric"),
        (MPS, "-3.0\n", "-3.0\n y x -3\n", "line 19: QUADOBJ lists both triangles"),
        (MPS, "RHS       demand", "RHS2 demand", "line 14: only 'RHS' counts"),
        ("\\ SCIP STATISTICS\n" + LP, "x + y", "x+y", "line 6: 'x+y' is read as one name"),
    ],
)
def test_what_readers_take_in_different_ways_gets_a_warning(text, old, new, message, tmp_path):
    [warning] = parse_file(saved(tmp_path, "a", text.replace(old, new))).warnings
    assert message in warning


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (LP, "1.5 n", "1,5 n", "line 3: .*decimal point"),
        (LP, "1.5 n", "1e30 n", "line 3: '1e30' is not finite"),
        (LP, "x ^ 2", "x ^ 3", "line 3: expected the exponent 2"),
        (LP, "x * y", "x * y * n", "line 3: a term has more than two factors"),
        (LP, "x * y", "x", "line 3: expected the second factor"),
        (LP, "x + y <= 3", "x y <= 3", "line 5: expected <=, >= or =, found 'y'"),
        (LP, "<= 3", "<= n", "line 5: expected a number for the right side"),
        (LP, "<= 3", "<= 3 n", "line 5: expected the end of the line"),
        (LP, "x + y <= 3", "n = 1 -> x <= 3", "line 5: the indicator 'n' is not binary"),
        (LP, "0 <= y <= 2", "0 <= y >= 2", "line 9: the two comparisons"),
        (LP, "x <= 2", "x <= -inf", "line 8: .*infinite on the wrong side"),
        (LP, "General", "General Constraints", "line 11: the section 'General Constraints'"),
        (LP, "End", "End\nBounds", "line 14: expected nothing after the word End"),
        (LP, "Minimize", "Minimize multi-objectives", "line 2: several objectives"),
        (MPS, "x         supply", "x suply", "line 10: the row 'suply' is not in ROWS"),
        (MPS, "BND       x", "BND z", "line 17: the column 'z' is not in COLUMNS"),
        (MPS, "x         y ", "x z ", "line 21: the column 'z' is not in COLUMNS"),
        (MPS, " G  demand", " G  supply", "line 5: the row 'supply' is declared twice"),
        (MPS, "UP BND       y", "XX BND y", "line 18: 'XX' is not a kind of bound"),
        (MPS, "1.5", "nan", "line 8: 'nan' is not a number"),
        (MPS, "QUADOBJ", "GENCONS", "line 19: the section 'GENCONS' is not supported"),
        (MPS, "ENDATA", "SOS\n x 1\nENDATA", "line 26: a member comes before any set"),
    ],
)
def test_a_fault_is_named_with_file_line_and_cause(text, old, new, message, tmp_path):
    name = "bad.lp" if text is LP else "bad.mps"
    with pytest.raises(qpcuts.FormatError, match=f"{name}, {message}"):
        qpcuts.read(saved(tmp_path, name, text.replace(old, new)))


def test_a_row_with_no_finite_side_binds_nothing(tmp_path):
    model = qpcuts.read(saved(tmp_path, "a.lp", LP.replace("<= 3", "<= 1e30")))
    assert solve(model).incumbent_objective == pytest.approx(4, rel=1e-4)


def test_crossed_bounds_of_an_idle_variable_make_the_model_infeasible(tmp_path):
    path = saved(tmp_path, "a.lp", LP.replace("Bounds", "Bounds\n 2 <= idle <= 1"))
    assert solve(qpcuts.read(path)).extra_info.status == "infeasible"


@pytest.mark.parametrize("name", CONDITIONS)
def test_shuffled_words_give_a_model_or_a_format_error(name, tmp_path):
    chance, refused = random.Random(0), 0
    lines = [line.split(" ") for line in CONDITIONS[name].split("\n")]
    words = [*itertools.chain(*lines), "-inf", "1e30", "[", "]", "\n", "-1"]
    for _ in range(250):
        damaged = [list(line) for line in lines]
        for line in chance.sample(damaged, 2):
            place = chance.randrange(len(line))
            line[place : place + chance.randint(0, 1)] = chance.sample(words, chance.randint(0, 1))
        try:
            assert qpcuts.read(saved(tmp_path, name, "\n".join(map(" ".join, damaged)))).x
        except qpcuts.FormatError:
            refused += 1
    assert 100 < refused < 245


def test_arrays_refuse_what_they_cannot_hold(tmp_path):
    with pytest.raises(qpcuts.FormatError, match="arrays hold no SOS"):
        read_problem(saved(tmp_path, "a.lp", CONDITIONS["a.lp"]))


def allows(model, **point):
    """Return whether some values of the added variables complete a point, by enumeration."""
    model.x.set_values(point, skip_validation=True)
    added = [v for v in model.component_data_objects(pyo.Var) if v.parent_block() is not model]
    rows = list(model.component_data_objects(pyo.Constraint))
    sets = list(model.component_data_objects(pyo.SOSConstraint))
    for values in itertools.product(*([0, 1] if v.is_binary() else [0, 500] for v in added)):
        for variable, value in zip(added, values, strict=True):
            variable.value = value
        if all(row.slack() >= 0 for row in rows) and all(
            sum(v.value != 0 for v in members.get_variables()) <= 1 for members in sets
        ):
            return all((v.lb or 0) <= v.value or not v.has_lb() for v in model.x.values()) and all(
                v.value <= v.ub for v in model.x.values() if v.has_ub()
            )
    return False


@pytest.mark.parametrize(
    ("lower", "upper"), [(2, 5), (2, INF), (-5, -2), (-INF, -2), (-2, 3), (4, 2)]
)
def test_a_semicontinuous_variable_is_zero_or_within_its_bounds(lower, upper, tmp_path):
    text = f"min x\nbounds\n {lower} <= x <= {upper}\nsemi\n x\nend"
    model = qpcuts.read(saved(tmp_path, "a.lp", text))
    for x in range(-7, 8):
        assert allows(model, x=x) == (x == 0 or lower <= x <= upper)


@pytest.mark.parametrize("value", [0, 1])
@pytest.mark.parametrize("bounds", ["-4 <= x <= 4", "x free", "-1e9 <= x <= 4"])
@pytest.mark.parametrize("sense", ["<=", ">=", "=="])
def test_an_indicator_binds_only_at_its_value(sense, bounds, value, tmp_path):
    text = f"min x\nst\n b = {value} -> 2 x {sense} 2\nbounds\n {bounds}\nbin\n b\nend"
    model = qpcuts.read(saved(tmp_path, "a.lp", text))
    for b, x in itertools.product((0, 1), range(-4, 5)):
        holds = {"<=": x <= 1, ">=": x >= 1, "==": x == 1}[sense]
        assert allows(model, b=b, x=x) == (b != value or holds)


def random_conditions(seed):
    """Return an LP file with all three conditions, whose bounds are often only implied."""
    chance, names = random.Random(seed), [f"x{index}" for index in range(5)]

    def terms(keys):
        return " ".join(f"{chance.choice([-3, -2, -1, 1, 2, 5]):+} {key}" for key in keys)

    products = terms(" * ".join(chance.choices(names, k=2)) for _ in range(4))
    lines = ["min", f"{terms([*names, 'b0', 'b1'])} + [ {products} ] / 2", "st"]
    lines += [f"{' + '.join(names)} <= 12"]
    for name in ("b0", "b1", "b0"):
        row = f"{terms(chance.sample(names, 2))} {chance.choice(['<=', '>=', '='])} 2"
        lines += [f"if{len(lines)}: {name} = {chance.randint(0, 1)} -> {row}"]
    lines += ["bounds", *(f"{name} <= {chance.choice([6, 1e7, INF])}" for name in names)]
    lines += ["x0 >= 1.5", "x1 >= -2", "bin", "b0 b1", "semi", "x0", "sos"]
    members = (f"{name}:{weight}" for weight, name in zip((3, 1, 2), names[1:], strict=False))
    return "\n".join([*lines, f"s: S{chance.randint(1, 2)}:: {' '.join(members)}", "end"])


@pytest.mark.parametrize("seed", range(6))
def test_conditions_give_the_optimum_that_scip_finds_in_the_same_file(seed, tmp_path):
    path, scip = saved(tmp_path, "a.lp", random_conditions(seed)), pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.optimize()
    results = solve(qpcuts.read(path))
    assert results.extra_info.status == scip.getStatus()
    if scip.getStatus() == "optimal":
        assert results.incumbent_objective == pytest.approx(scip.getObjVal(), rel=2e-4, abs=1e-4)


SET = "SOS\n S1 SOS {0} 1\n {0} x 1\n {0} y:2\nENDATA"
SAME_MPS = {
    "the sense before the name": ("NAME ", "OBJSENSE\n MIN\nNAME "),
    "the sense before a long name": ("NAME          tiny", "OBJSENSE MIN\nNAME a tiny one"),
    "a remark on a row": (" L  supply", " L  supply $ in tons"),
    "a starred remark": ("y         supply    1.0", "y supply 1.0 * in tons"),
    "a remark on a section": ("BOUNDS", "BOUNDS $ all upper"),
    "text after the end": ("ENDATA", "ENDATA\nPRIORITIES\nn 2\nName of the author: nobody"),
    "lazy constraints with a level": (" G  demand", "LAZYCONS 2\n G  demand"),
}


@pytest.mark.parametrize("name", SAME_MPS)
def test_other_programs_spellings_of_mps_read_the_same(name, tmp_path):
    old, new = SAME_MPS[name]
    assert old in MPS
    other = spec(tmp_path, "b.mps", MPS.replace(old, new))
    assert other.normal_form() == spec(tmp_path, "a.mps", MPS).normal_form()


@pytest.mark.parametrize("name", ["s1", "S1", "s2", "pair"])
def test_a_set_may_be_named_like_its_kind(name, tmp_path):
    model = qpcuts.read(saved(tmp_path, "a.mps", MPS.replace("ENDATA", SET.format(name))))
    (members,) = (one.get_variables() for one in model.component_data_objects(pyo.SOSConstraint))
    assert [variable.index() for variable in members] == ["x", "y"]


@pytest.mark.parametrize(
    ("end", "message"),
    [
        (SET.format("s1").replace(" x ", " z "), "line 27: the column 'z' is not in COLUMNS"),
        ("ENDATA\nQUADOBJ\n x x 1", "line 26: the section QUADOBJ comes after ENDATA"),
    ],
)
def test_no_part_of_a_model_is_skipped(end, message, tmp_path):
    with pytest.raises(qpcuts.FormatError, match=message):
        qpcuts.read(saved(tmp_path, "a.mps", MPS.replace("ENDATA", end)))


@pytest.mark.parametrize("name", ["a.lp", "a.txt"])
def test_an_lp_file_needs_no_objective(name, tmp_path):
    text = "\nSubject To\n c: [ a * b ] = 35\nBounds\n a <= 6\n b <= 9\nGeneral\n a b\nEnd"
    model = qpcuts.read(saved(tmp_path, name, text))
    assert solve(model).incumbent_objective == 0
    assert (model.x["a"].value, model.x["b"].value) == (5, 7)
