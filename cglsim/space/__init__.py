"""Axes: nodes, quadrature weights and 1D derivatives. Each module here registers its basis."""

import importlib
import pkgutil

from cglsim.space.axis import BASES, Axis, Ends, MatrixAxis

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

__all__ = ["BASES", "Axis", "Ends", "MatrixAxis"]
