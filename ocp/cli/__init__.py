"""The command line: arguments in, one call of the public API, text out.

Modules here import the rest of ocp inside their functions, so that `ocp --help` loads no numerical library.
"""

from ocp.cli.app import main

__all__ = ["main"]
