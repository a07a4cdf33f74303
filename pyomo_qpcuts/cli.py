"""The `qpcuts` command."""

import argparse
import dataclasses
import json
import math
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core import SOSConstraint, TransformationFactory

from pyomo_qpcuts import plots
from pyomo_qpcuts._version import __version__
from pyomo_qpcuts.certificates.exact_model import CertificateError
from pyomo_qpcuts.cuts.families import FAMILIES
from pyomo_qpcuts.instances import writing
from pyomo_qpcuts.instances.reading import FORMATS, Reading, parse_file
from pyomo_qpcuts.modeling.advice.analysis import Analysis, analyze
from pyomo_qpcuts.modeling.advice.comparison import (
    Comparison,
    compare,
    transformation_name,
    transformation_names,
)
from pyomo_qpcuts.modeling.cut_loop import CutLoop
from pyomo_qpcuts.modeling.extraction import extract
from pyomo_qpcuts.modeling.infeasibility.explanation import explain_infeasibility
from pyomo_qpcuts.modeling.solvers.options import non_negative_number, parse_options
from pyomo_qpcuts.modeling.verification import verify
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.precompile.cache import fill_cache
from pyomo_qpcuts.relaxation.convex_bound import convex_bound

BAD_INPUT = 2
LIMIT_REACHED = 3
FAILED_PROOF = 7
EXIT_CODES = {
    "optimal": 0,
    "converged": 0,
    "tailing_off": 0,
    "infeasible": 4,
    "cutoff": 4,
    "unbounded": 5,
    "infeasible_or_unbounded": 5,
    "numerical_trouble": 6,
    "interrupted": 130,
}
"""By status; any other status is a limit that was reached."""

_EPILOG = """exit codes: 0 done, 2 bad input, 3 a limit was reached, 4 infeasible, 5 unbounded,
6 numerical trouble, 7 a proof fails, 130 interrupted"""
_SOLVER_FLAGS = {
    "method": "auto, branch_and_cut, conic, kkt or cuts",
    "host": "scip or gurobi",
    "rel_gap": "relative gap to stop at",
    "abs_gap": "absolute gap to stop at",
    "node_limit": "the most nodes",
    "threads": "threads to search with",
    "cutoff": "look only for points at least this good",
    "checkpoint": "file to save the search to, and to go on from",
    "certificate": "file for the proof of the bound",
    "seed": "seed of the heuristics",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    options = _parser().parse_args(arguments)
    try:
        return _compile(options) if options.command is None else _run_on_file(options)
    except (OSError, ValueError, ImportError) as error:
        print(f"qpcuts: {error}", file=sys.stderr)
        return FAILED_PROOF if isinstance(error, CertificateError) else BAD_INPUT
    except KeyboardInterrupt:
        return EXIT_CODES["interrupted"]


def _compile(options: argparse.Namespace) -> int:
    cold = fill_cache(lambda line: options.quiet or print(line, flush=True))
    if cold:
        print(f"qpcuts: left to compile on first use: {', '.join(cold)}", file=sys.stderr)
    return 0


def _run_on_file(options: argparse.Namespace) -> int:
    # With --json the standard output holds nothing but the result.
    log = None if options.quiet else sys.stderr if options.json else sys.stdout
    _check_output(options)
    reading = parse_file(options.file, options.format, options.problem)
    for warning in reading.warnings:
        print(f"qpcuts: warning: {warning}", file=sys.stderr)
    if log:
        print(reading, file=log, flush=True)
    result = options.command(reading, options, log)
    if isinstance(result, str):
        print(result)
        return 0
    report = result if isinstance(result, dict) else dataclasses.asdict(result)
    if options.json:
        source = {"file": options.file, "format": reading.format, "sense": reading.sense}
        print(json.dumps(_without_infinities({**source, **report})))
    elif not isinstance(result, dict):
        print(result)
    else:
        for name, value in report.items():
            if value is not None and name not in ("solution", "rounds"):
                text = " ".join(map(str, value)) if isinstance(value, list) else value
                print(f"{name:<10} {text:{'.9g' if isinstance(value, float) else ''}}")
    return EXIT_CODES.get(report["status"], LIMIT_REACHED) if "status" in report else 0


def _check_output(options: argparse.Namespace) -> None:
    """Refuse a file that cannot be written before the work, not after it."""
    output: Path | None = options.output
    if output is None:
        return
    if options.command is _bound and output.suffix.lower() not in writing.MODEL_EXTENSIONS:
        raise ValueError(f"{output}: the name must end in {' or '.join(writing.MODEL_EXTENSIONS)}")
    if output.exists() and output.samefile(options.file):
        raise ValueError(f"{output}: this is the input; choose another name")
    if output.is_dir() or not os.access(output if output.exists() else output.parent, os.W_OK):
        raise ValueError(f"{output}: no file can be written there")


def _solve(reading: Reading, options: argparse.Namespace, log: TextIO | None) -> dict[str, Any]:
    model, interpret = reading.model(), reading.instance.interpret
    flags = {name: getattr(options, name) for name in (*_SOLVER_FLAGS, "time_limit")}
    results = SolverFactory(options.solver).solve(
        model,
        options=parse_options(" ".join(options.option)),
        tee=[log] if log else False,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        **{name: value for name, value in flags.items() if value is not None},
    )
    loader = results.solution_loader
    solution, meaning = None, {}
    if loader.get_number_of_solutions():
        solution = writing.point_by_name(model, loader.get_vars())
        if interpret:
            meaning = interpret(np.array(list(solution.values())), results.objective_bound)
        if options.output:
            writing.write_solution(options.output, results.incumbent_objective, solution)
    elif options.output:
        print(f"qpcuts: no point was found, so {options.output} was not written", file=sys.stderr)
    return {
        "status": results.extra_info.status,
        "objective": results.incumbent_objective,
        "bound": results.objective_bound,
        "method": results.extra_info.method,
        "nodes": results.extra_info.nodes,
        "seconds": round(results.timing_info.wall_time, 3),
        **meaning,
        "solution": solution,
    }


def _bound(reading: Reading, options: argparse.Namespace, log: TextIO | None) -> dict[str, Any]:
    model, names = _quadratic_model(reading), _names(options) or ["rlt"]
    for name in names:
        if name.removeprefix("qpcuts.") not in _bound_names():
            raise ValueError(f"Unknown name '{name}'; choose from {', '.join(_bound_names())}.")
    deadline = Deadline(options.time_limit and non_negative_number(options.time_limit))
    others = [TransformationFactory(transformation_name(n)) for n in names if n not in FAMILIES]
    for transformation in others:
        timed = deadline.remaining < math.inf and "time_limit" in transformation.CONFIG
        transformation.apply_to(model, **({"time_limit": deadline.remaining / 2} if timed else {}))
    result = CutLoop(
        model,
        cuts=[name for name in names if name in FAMILIES],
        on_round=None if log is None else lambda state: print(state, file=log, flush=True),
        **({"time_limit": deadline.remaining} if options.time_limit else {}),
        options=parse_options(" ".join(options.option)),
    ).run()
    bound = result.bound
    if others or options.output:
        result.write_cuts()
    if others:  # The loop's LP has no convex objective.
        problem = extract(model).problem
        bound = problem.sign * max(problem.sign * bound, convex_bound(problem, deadline))
    if options.output:
        writing.write_relaxation(options.output, model, options.keep_integers)
    return {
        "status": result.status,
        "bound": bound,
        "seconds": round(deadline.elapsed, 3),
        "rounds": [dataclasses.asdict(state) for state in result.rounds],
    }


def _analyze(reading: Reading, options: argparse.Namespace, log: TextIO | None) -> Analysis:
    model = _quadratic_model(reading)
    if options.plot:
        plots.blocks(model).figure.savefig(options.plot)
    return analyze(model)


def _compare(reading: Reading, options: argparse.Namespace, log: TextIO | None) -> Comparison:
    comparison = compare(_quadratic_model(reading), _names(options) or None, options.time_limit)
    if options.plot:
        plots.gap_closed(comparison).figure.savefig(options.plot)
    return comparison


def _explain(reading: Reading, options: argparse.Namespace, log: TextIO | None) -> Any:
    explanation = explain_infeasibility(reading.model(), options.time_limit)
    repair = explanation.repair if options.repair else None
    if not options.json:
        return (
            f"{explanation}\n\n{repair or 'No repair was found.'}"
            if options.repair
            else str(explanation)
        )
    return {
        "constraints": [constraint.name for constraint in explanation.constraints],
        "bounds": [
            {**item._asdict(), "variable": item.variable.name} for item in explanation.bounds
        ],
        "is_minimal": explanation.is_minimal,
        "repair": repair
        and [{**item._asdict(), "component": item.component.name} for item in repair.changes],
    }


def _verify(reading: Reading, options: argparse.Namespace, log: TextIO | None) -> dict[str, Any]:
    found = verify(reading.model(), options.proof)
    report: dict[str, Any] = {"proved": "infeasible" if found.is_infeasible else "bound"}
    numbers = {"bound": found.bound, "objective": found.objective, "violation": found.violation}
    return report | {name: None if x is None else float(x) for name, x in numbers.items()}


def _quadratic_model(reading: Reading) -> Any:
    """Return the file's model with its special ordered sets rewritten: only solvers take them."""
    model = reading.model()
    if any(model.component_data_objects(SOSConstraint)):
        TransformationFactory("qpcuts.quadratize").apply_to(model)
    return model


def _names(options: argparse.Namespace) -> list[str]:
    return [name for group in options.names or () for name in group.split(",")]


def _bound_names() -> list[str]:
    """Return the cut families and the transformations that are registered."""
    return sorted({*FAMILIES, *(name.removeprefix("qpcuts.") for name in transformation_names())})


def _without_infinities(value: Any) -> Any:
    """Return the value with None for each infinity and NaN, which JSON cannot hold."""
    if isinstance(value, dict):
        return {key: _without_infinities(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_infinities(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="qpcuts", description="Solve or bound a nonconvex quadratic model.", epilog=_EPILOG
    )
    parser.add_argument("--version", action="version", version=f"qpcuts {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def add_command(name: str, function: Any, summary: str) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=summary, description=summary, epilog=_EPILOG)
        command.set_defaults(command=function, quiet=False, output=None)
        command.add_argument("file", help="a model in one of the formats, gzipped or not")
        command.add_argument("--format", choices=FORMATS, help="by default, recognised")
        command.add_argument(
            "--problem", type=int, metavar="K", help="which one of an OR-Library file, from 1"
        )
        command.add_argument("--json", action="store_true", help="print the result as JSON")
        return command

    solve = add_command("solve", _solve, "prove a global optimum")
    bound = add_command("bound", _bound, "compute the bound of a relaxation")
    analysis = add_command("analyze", _analyze, "say what structure a model has, and what to use")
    comparison = add_command("compare", _compare, "tabulate the bounds of the transformations")
    explanation = add_command(
        "explain", _explain, "name constraints and bounds that contradict each other"
    )
    verification = add_command("verify", _verify, "check a certificate in exact arithmetic")
    verification.add_argument("proof", type=Path, help="the file that --certificate has written")
    explanation.add_argument("--time-limit", metavar="SECONDS", default=60)
    explanation.add_argument(
        "--repair", action="store_true", help="also seek the smallest change that gives a point"
    )
    summary = "compile the inner loops now, so that no solve has to"
    compilation = commands.add_parser("compile", help=summary, description=summary)
    compilation.set_defaults(command=None)
    for command in (solve, bound):
        command.add_argument("--time-limit", metavar="SECONDS")
        command.add_argument(
            "-o", "--option", action="append", default=[], metavar="NAME=VALUE", help="any option"
        )
    for command in (solve, bound, compilation):
        command.add_argument("-q", "--quiet", action="store_true", help="print no progress log")
    solve.add_argument("--solver", choices=["qpcuts", "qpcuts.dw"], default="qpcuts")
    for name, summary in _SOLVER_FLAGS.items():
        solve.add_argument("--" + name.replace("_", "-"), help=summary)
    for command, summary in (
        (bound, f"any of {', '.join(_bound_names())}; by default rlt"),
        (comparison, "transformations; by default all that apply"),
    ):
        command.add_argument(
            "--with", dest="names", action="append", metavar="NAME[,NAME]", help=summary
        )
    for command, flag, summary in (
        (solve, "--solution", "write the best point, as lines of name and value"),
        (bound, "--write", "write the relaxation to a .lp or .mps file"),
    ):
        command.add_argument(flag, dest="output", type=Path, metavar="OUT", help=summary)
    bound.add_argument(
        "--keep-integers", action="store_true", help="with --write: do not relax integer variables"
    )
    comparison.add_argument("--time-limit", metavar="SECONDS", default=10, help="for each step")
    analysis.add_argument("--plot", metavar="IMAGE", help="draw the products and blocks")
    comparison.add_argument("--plot", metavar="IMAGE", help="draw the gaps closed")
    return parser
