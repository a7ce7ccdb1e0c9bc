"""imzML: an XML index of spectra, whose values lie in an .ibd file beside it."""
