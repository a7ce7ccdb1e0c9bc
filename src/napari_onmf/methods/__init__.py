"""The factorisation methods, their starts and the driver that runs them."""
