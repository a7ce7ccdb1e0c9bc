"""Segment MALDI images and hyperspectral cubes with orthogonal NMF.

``__init__.pyi`` lists the public names. Each is imported on first use, so that importing the
package loads neither Qt, napari nor the numerical libraries.
"""

from importlib import import_module
from typing import Any

import lazy_loader

from napari_onmf.core.lazy import PROVIDERS as _PROVIDERS
from napari_onmf.core.version import VERSION as _VERSION

__version__ = _VERSION
_public_name, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
_PROVIDERS["ions"] = lambda: import_module("napari_onmf.spectra.ion_images")  # cube.IonReader


def __getattr__(name: str) -> Any:
    globals()[name] = value = _public_name(name)
    return value
