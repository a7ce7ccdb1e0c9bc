"""Every method by name, in the order of the menus."""

from dataclasses import replace

from napari_onmf.core.errors import InputError
from napari_onmf.methods import liu as bounded
from napari_onmf.methods import pompili as onp_mf
from napari_onmf.methods import wang as ncp
from napari_onmf.methods.auto import method as auto
from napari_onmf.methods.base import Method
from napari_onmf.methods.classic import centroids, hals, multiplicative
from napari_onmf.methods.fernsel import multiplicative_tv, palm, spring
from napari_onmf.methods.penalties import TAU
from napari_onmf.methods.weighting import WEIGHTING


def _with_shared_settings(method: Method) -> Method:
    """Add the settings for what is done before and after a method that does not do it itself."""
    before = () if method.reduces_data else (WEIGHTING,)
    after = () if method.has_tv else (TAU,)
    return replace(method, parameters=(*method.parameters, *before, *after))


METHODS: dict[str, Method] = {
    method.name: _with_shared_settings(method)
    for method in (
        auto.AUTO,
        palm.IPALM,
        palm.PALM,
        spring.SPRING,
        multiplicative_tv.MUL1,
        multiplicative_tv.MUL2,
        centroids.KMEANS,
        centroids.SPHERICAL_KMEANS,
        multiplicative.CHOI,
        multiplicative.DING,
        centroids.EM_ONMF,
        onp_mf.ONP_MF,
        hals.KIMURA,
        hals.LI,
        multiplicative.PNMF,
        ncp.SNCP,
        ncp.NSNCP,
        bounded.BOUNDED,
        bounded.NORM_BOUNDED,
        multiplicative.NMF,
    )
}


def get_method(name: str | Method) -> Method:
    """Return the method called ``name``, or raise `InputError` with the names that exist."""
    if isinstance(name, Method):
        return name
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(f"There is no method {name!r}. Choose from {', '.join(METHODS)}.")
    return METHODS[name]
