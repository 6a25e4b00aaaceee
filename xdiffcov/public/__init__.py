"""Every public name, gathered from one module for each area."""

import pkgutil
from importlib import import_module

__all__ = []
for _area in pkgutil.iter_modules(__path__):
    _module = import_module(f"{__name__}.{_area.name}")
    globals().update({name: getattr(_module, name) for name in _module.__all__})
    __all__ += _module.__all__
