"""How well clusterings agree with ground truth and with each other."""
