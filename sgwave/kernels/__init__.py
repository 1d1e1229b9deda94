"""In a checkout, this makes the top-level folder `kernels` the package `sgwave.kernels`.

A wheel has that folder's files here instead. mypy cannot follow the redirection, so each module that the library
imports has a stub beside this file.
"""

import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

_spec = spec_from_file_location(__name__, Path(__file__).resolve().parents[2] / "kernels" / "__init__.py")
assert _spec is not None and _spec.loader is not None
sys.modules[__name__] = module_from_spec(_spec)
_spec.loader.exec_module(sys.modules[__name__])
