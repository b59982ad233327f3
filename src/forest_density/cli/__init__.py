"""The `forest-density` command: its messages and exit codes. Each subcommand is a module with `run(arguments)`."""

import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from forest_density.cli.parser import build_parser
from forest_density.support.errors import InputError
from forest_density.support.logs import user_messages


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    handler = logging.StreamHandler()
    try:
        with user_messages([handler], logging.ERROR if arguments.quiet else logging.INFO):
            import_module(f"forest_density.cli.{arguments.command}").run(arguments)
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
