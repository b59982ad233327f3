"""The frame around every script: a log file, warnings on the terminal, and errors without a traceback."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from forest_density.support.errors import InputError
from forest_density.support.messages import log, user_messages


@contextmanager
def job(snakemake: Any) -> Iterator[None]:
    terminal = logging.StreamHandler()
    where = " ".join([snakemake.rule, *snakemake.wildcards]).replace("%", "%%")
    terminal.setFormatter(logging.Formatter(f"[{where}] %(message)s"))
    with user_messages([terminal, logging.FileHandler(snakemake.log[0], "w", "utf-8")], logging.INFO):
        try:
            yield
        except InputError as error:
            log.error("Error: %s", error)
            sys.exit(1)
        except Exception:
            log.exception("This job failed unexpectedly.")
            sys.exit(1)
