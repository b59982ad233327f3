"""The `forest-density` command: its messages and exit codes. Each subcommand is a module with `run(arguments)`."""

import gc
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType

from forest_density.cli.parser import build_parser
from forest_density.support.errors import InputError
from forest_density.support.logs import user_messages


def _subcommand(name: str, own_process: bool) -> ModuleType:
    """The garbage collector would spend a tenth of a short run on what the imports make, none of which is garbage."""
    if not own_process:
        return import_module(f"forest_density.cli.{name}")
    gc.disable()
    try:
        return import_module(f"forest_density.cli.{name}")
    finally:
        gc.freeze()
        gc.enable()


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    handler = logging.StreamHandler()
    try:
        with user_messages([handler], logging.ERROR if arguments.quiet else logging.INFO):
            _subcommand(arguments.command, own_process=argv is None).run(arguments)
    except KeyboardInterrupt:
        print("Interrupted. No unfinished result was kept.", file=sys.stderr, flush=True)
        if argv is None:  # Python would wait for the threads that are still at work
            os._exit(130)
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
