"""Imports Pyomo and then scipy, in a way that saves every run most of a second.

Pyomo hooks the first import of scipy, to load ``scipy.stats`` and much else with it. Past the
hook, Pyomo still loads those when it first uses scipy itself.
"""

import sys

import pyomo.environ  # noqa: F401

# isort: split
import numpy  # noqa: F401  # under Pyomo's hook, which registers its types

_finders = sys.meta_path[:]
sys.meta_path[:] = [f for f in _finders if type(f).__name__ != "DeferredImportCallbackFinder"]
try:
    import scipy  # noqa: F401
finally:
    sys.meta_path[:] = _finders
