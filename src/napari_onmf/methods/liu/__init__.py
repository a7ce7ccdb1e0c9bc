"""The factor-bounded NMF of Liu et al."""
