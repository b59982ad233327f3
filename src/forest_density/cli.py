"""The `forest-density` command: its arguments, its messages and its exit codes."""

import argparse
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from forest_density import __version__
from forest_density.support.errors import InputError
from forest_density.support.messages import user_messages

_EPILOG = """\
A message that names a setting, such as label_column, means the flag --label-column.
Exit codes: 0 done, 1 bad input or no room to write, 2 bad usage, 130 interrupted."""


def _label_column(text: str) -> str | bool:
    return {"true": True, "false": False}.get(text, text)


def _add_reading(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="CSV, TSV or spaced text (also .gz), GEO, GCT, xlsx, Parquet, NumPy, R or h5ad")
    add = parser.add_argument_group("reading (detected where the file leaves no doubt)").add_argument
    many: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    add("--orientation", choices=["samples_in_rows", "variables_in_rows"], help="GEO and GCT set it themselves")
    add("--label-column", type=_label_column, metavar="NAME", help="labels the file's rows; 'false' for none")
    add("--annotation-columns", metavar="NAME", help="columns without data, or how many lead the file", **many)
    add("--drop", metavar="NAME", help="columns or variables to leave out", **many)
    add("--duplicates", choices=["error", "mean", "first"], default="error", help="for repeated names")
    add("--header", type=_label_column, choices=[True, False], metavar="true|false", help="is the first line names?")
    add("--skip-rows", type=int, default=0, metavar="N", help="lines to pass over at the top")
    add("--sep", metavar="CHAR", help="the separator; 'tab', or ' ' for runs of spaces")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, '.' or ','")
    add("--encoding", metavar="NAME", help="such as cp1252; UTF-8 and UTF-16 are detected")
    add("--missing", metavar="MARK", help="marks of a missing value, beside a blank and NA", **many)
    add("--item", metavar="NAME", help="the sheet, R object, array or AnnData layer")


def _add_fitting(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("preparing, in this order").add_argument
    add("--transform", choices=["log", "log1p", "log_returns"])
    add("--top-variable", type=int, metavar="K", help="keep the K variables of largest variance")
    add("--standardize", action="store_true", help="give each variable mean 0 and deviation 1")
    add = parser.add_argument_group("model").add_argument
    add("--density", choices=["copula", "kde", "paper"], default="copula", help="default: copula")
    add("--selection", choices=["prune", "heldout", "restricted"], default="prune", help="default: prune")
    add("--max-tree-edges", type=int, metavar="T", help="make clusters of at most T + 1 variables")
    add("--resamples", type=int, metavar="N", help="refits for edge confidence (default: 20, or 5 on large tables)")
    add("--backend", choices=["auto", "cpu", "gpu"], default="auto", help="default: auto")


def build_parser() -> argparse.ArgumentParser:
    about = "Learn a density and its dependency graph from a table of continuous measurements."
    look: dict[str, Any] = {"epilog": _EPILOG, "formatter_class": argparse.RawDescriptionHelpFormatter}
    parser = argparse.ArgumentParser("forest-density", description=about, **look)
    parser.add_argument("--version", action="version", version=f"forest-density {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in {
        "fit": "Fit a table, and write its edges, clusters, graph, picture and model.",
        "score": "Write the log density of each row of a table.",
        "sample": "Draw new rows from a model.",
        "impute": "Fill the missing values of a table with their conditional means.",
        "init": "Lay out the Snakemake workflow and its configs in a folder.",
    }.items():
        command = commands.add_parser(name, help=purpose, description=purpose, **look)
        add = command.add_argument
        add("--quiet", action="store_true", help="print only errors")
        if name == "init":
            add("folder", help="is made if need be; no file in it is overwritten")
            continue
        if name == "fit":
            add("--out", required=True, metavar="DIR", help="the folder for the results")
        else:
            add("model", help="a model file, or the folder that `fit` wrote")
            add("--out", metavar="CSV", help="default: standard output")
        if name in ("fit", "sample"):
            add("--seed", type=int, default=0, help="default: 0")
        if name == "sample":
            add("-n", "--rows", type=int, default=100, help="default: 100")
            add("--given", nargs="+", action="extend", default=[], metavar="NAME=VALUE", help="in the file's units")
        else:
            add("--threads", type=int, metavar="N", help="default: every core allowed")
            _add_reading(command)
        if name == "fit":
            _add_fitting(command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    handler = logging.StreamHandler()
    try:
        with user_messages([handler], logging.ERROR if arguments.quiet else logging.INFO):
            import_module(f"forest_density.commands.{arguments.command}").run(arguments)
    except KeyboardInterrupt:
        print("Interrupted. No unfinished result was kept.", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        return 1
    except MemoryError:
        print("Error: out of memory. Keep fewer variables, with --top-variable.", file=sys.stderr)
        return 1
    return 0
