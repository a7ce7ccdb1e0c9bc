"""ONP-MF, by Pompili et al."""
