"""The command line: arguments in, one call of the public API, text out.

Modules here import the rest of ocp inside their functions, so that `ocp --help` loads no numerical library.
"""

from ocp.cli import interrupt


def main() -> None:
    # Before the imports, during which Ctrl-C would otherwise print a traceback.
    interrupt.install()
    from ocp.cli.app import run

    run()
