"""Matrix back ends, sketches, the pixel graph and compiled kernels."""
