"""Keeps wireless sensor data fresh on shared, lossy channels.

The public API is listed in `__init__.pyi`, and docs/python.md describes it. Each name is imported
on first use, so that `--help` is quick and a gateway needs none of the solver's libraries.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
