"""Errors without a traceback, and the frame around every script: a log file, and warnings on the terminal."""

import gc
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NoReturn

from forest_density.research.pipeline.locks import sole_writer
from forest_density.support.errors import InputError
from forest_density.support.logs import log, user_messages
from forest_density.support.sources import PACKAGE

CODE_VARIABLE = "FOREST_DENSITY_CODE"


def refuse(message: str) -> NoReturn:
    """Stop before any job starts. Snakemake would print the stack of a WorkflowError."""
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(1)


def point_jobs_to_this_code() -> None:
    """A conda environment has no copy of the package, and finds it here: see `envs/cpu.post-deploy.sh`."""
    os.environ[CODE_VARIABLE] = str(PACKAGE.parent.resolve())


def _require_the_heads_code() -> None:
    """The hashes that decide what is rerun were taken of that code."""
    if (wanted := os.environ.get(CODE_VARIABLE)) and PACKAGE.parent.resolve() != Path(wanted):
        raise InputError(
            f"This job imported forest-density from {PACKAGE.parent}, but the run is that of {wanted}. "
            "Uninstall the first from the job's environment."
        )


@contextmanager
def job(snakemake: Any) -> Iterator[None]:
    gc.freeze()  # going through what the imports made, none of it garbage, takes a quarter of a short job
    terminal = logging.StreamHandler()
    where = " ".join([snakemake.rule, *snakemake.wildcards]).replace("%", "%%")
    terminal.setFormatter(logging.Formatter(f"[{where}] %(message)s"))
    with (
        sole_writer(snakemake.output),
        closing(logging.FileHandler(snakemake.log[0], "w", "utf-8")) as file,
        user_messages([terminal, file], logging.INFO),
    ):
        try:
            _require_the_heads_code()
            yield
        except InputError as error:
            log.error("Error: %s", error)
            sys.exit(1)
        except Exception:
            log.exception("This job failed unexpectedly.")
            sys.exit(1)
