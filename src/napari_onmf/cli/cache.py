"""The ``cache`` command: show, limit or clear the disk cache."""

import argparse

from napari_onmf.core import disk_cache


def manage_cache(options: argparse.Namespace) -> bool:
    """Make the changes that were asked for, and describe the cache."""
    if options.limit is not None:
        disk_cache.set_limit_gb(options.limit)
    if options.clear:
        disk_cache.clear()
    print(disk_cache.describe())
    return True
