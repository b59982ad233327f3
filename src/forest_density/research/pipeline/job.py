"""Errors without a traceback, and the frame around every script: a log file, and warnings on the terminal."""

import logging
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any, NoReturn

from forest_density.research.pipeline.locks import sole_writer
from forest_density.support.errors import InputError
from forest_density.support.logs import log, user_messages
from forest_density.support.progress import reporting


def refuse(message: str) -> NoReturn:
    """Stop before any job starts. Snakemake would print the stack of a WorkflowError."""
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(1)


@contextmanager
def job(snakemake: Any) -> Iterator[None]:
    terminal = logging.StreamHandler()
    where = " ".join([snakemake.rule, *snakemake.wildcards]).replace("%", "%%")
    terminal.setFormatter(logging.Formatter(f"[{where}] %(message)s"))
    with (
        sole_writer(snakemake.output),
        closing(logging.FileHandler(snakemake.log[0], "w", "utf-8")) as file,
        user_messages([terminal, file], logging.INFO),
        reporting("Working"),
    ):
        try:
            yield
        except InputError as error:
            log.error("Error: %s", error)
            sys.exit(1)
        except Exception:
            log.exception("This job failed unexpectedly.")
            sys.exit(1)
