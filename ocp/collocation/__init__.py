"""A model as a Pyomo.DAE problem, solved by IPOPT for controls and costates."""

import importlib
import sys

import scipy

# If Pyomo finds SciPy loaded it imports scipy.stats, which is a tenth of a whole solve's time and which nothing here
# needs. With SciPy out of sight for that moment, Pyomo defers the import until something asks for it.
if "pyomo" not in sys.modules:
    del sys.modules["scipy"]
    try:
        importlib.import_module("pyomo.common.dependencies")
    finally:
        sys.modules["scipy"] = scipy
