"""Settings for the processes that ocp starts itself. The library never applies them to a process that hosts it."""

import gc


def collect_garbage_seldom() -> None:
    """A Pyomo model is millions of small objects. At Python's default pace they are all scanned again and again."""
    gc.set_threshold(100_000, 20, 20)
