"""Remove Gaussian, photon and impulse noise from microscope images.

The public names are listed in ``__init__.pyi`` and load on first use, so that napari can read the
plugin's manifest without importing numba, Qt or matplotlib.
"""

from importlib.metadata import version

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = version("napari-ria")
