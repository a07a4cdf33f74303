"""The measurements behind the manual. `python benchmarks TABLE --help` gives the options."""

import argparse
import importlib
import logging
import pkgutil

import tables


def main() -> int:
    parser = argparse.ArgumentParser("python benchmarks", description=__doc__)
    commands = parser.add_subparsers(required=True, metavar="TABLE")
    for found in pkgutil.iter_modules(tables.__path__):
        table = importlib.import_module(f"tables.{found.name}")
        summary = table.__doc__.partition("\n")[0].replace("%", "%%")
        command = commands.add_parser(found.name, help=summary, description=table.__doc__)
        table.configure(command)
        command.set_defaults(report=table.report)
    arguments = parser.parse_args()
    logging.getLogger("pyomo_qpcuts").setLevel(logging.ERROR)
    return arguments.report(arguments) or 0


if __name__ == "__main__":
    raise SystemExit(main())
