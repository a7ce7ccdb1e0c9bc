"""Peak picking and alignment: from measured peaks to one channel for each ion."""
