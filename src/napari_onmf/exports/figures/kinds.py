"""What can be asked of a figure. This is apart so that a form need not import matplotlib."""

from napari_onmf.methods.base import Parameter

FIGURES = {
    "regions": "The map of the regions",
    "ions": "The ions on show",
    "markers": "Each region's top markers",
    "spectra": "The regions' spectra",
    "overview": "Map, markers and spectra",
}
SUFFIXES = (".pdf", ".svg", ".png")

TOP = Parameter("top", int, 3, "How many markers to show for each region.", 1, 20)
WIDTH = Parameter(
    "width_mm", float, 180.0, "A journal's column has about 85, its page 180.", 50, 1200
)
DPI = Parameter("dpi", float, 300.0, "Dots per inch, of a PNG or of the pictures in it.", 20, 2400)
