"""The `ocp` command: its subcommands, its exit codes, and how it ends."""

from __future__ import annotations

import logging
import os
import sys
from typing import Any

import click

from ocp.cli import catalogue, fit, optimise, papers
from ocp.cli.progress import Warnings, note
from ocp.errors import InputError, OcpError
from ocp.version import __version__

FAILED, BAD_INPUT, BROKEN_PIPE = 1, 2, 141


class _Group(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        log, handler = logging.getLogger("ocp"), Warnings()
        log.addHandler(handler)
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, click.Abort):
            raise
        except BrokenPipeError:
            # Python flushes standard output once more as it ends, and would complain again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(BROKEN_PIPE)
        except Exception as error:
            if os.environ.get("OCP_TRACEBACK"):
                raise
            note(_message(error), "Error", "red")
            ctx.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
        finally:
            log.removeHandler(handler)


def _message(error: Exception) -> str:
    if isinstance(error, OcpError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory. Try fewer --jobs or --elements."
    if isinstance(error, OSError):
        return f"{error.filename or 'Input or output failed'}: {error.strerror or error}."
    return f"This is a fault in ocp ({type(error).__name__}: {error}). Set OCP_TRACEBACK=1 to see where."


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="ocp")
def app() -> None:
    """Verified optimal controls and policy comparisons for disease models.

    MODEL is the name of a bundled model or the path of a model file. Start with:

    \b
      ocp list
      ocp compare MODEL --out report

    Exit codes: 0 success, 1 a solve failed or a formula is wrong, 2 bad input.
    """


for _command in (
    *(catalogue.list_, catalogue.new, catalogue.show),
    fit.fit,
    *(optimise.simulate, optimise.solve, optimise.compare, optimise.scan),
    *(papers.analyze, papers.sensitivity, papers.audit, papers.reproduce),
):
    app.add_command(_command)


def run() -> None:
    # The matrices are small and the parallelism is in processes, so BLAS threads only cost. NumPy reads these on load.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
        getattr(sys, name).reconfigure(errors="backslashreplace")
    try:
        app(prog_name="ocp")
    except OSError as error:
        note(_message(error), "Error", "red")
        sys.exit(FAILED)
