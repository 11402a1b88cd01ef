"""The time integrators. Each module here registers its methods when it is imported."""

import importlib
import pkgutil

from cglsim.methods.registry import METHODS, Estimated, Method, System

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

__all__ = ["METHODS", "Estimated", "Method", "System"]
