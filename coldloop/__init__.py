"""Run vapour-compression refrigeration plants at their best efficiency.

The names in `__all__` are the Python interface, and keep working in later releases. All submodules
are private. `__init__.pyi` lists the names, and each is imported on its first use, so that the
command line starts quickly.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
