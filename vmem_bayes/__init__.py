"""Bayesian copula vector Multiplicative Error Models.

The public names are in `__init__.pyi`. Each is imported when first used, so importing the package is instant.
"""

import lazy_loader as _lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
