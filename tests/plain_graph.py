"""Differences on a pixel graph in plain NumPy, to hold the compiled kernels to."""

import numpy as np


def gradient(graph, values):
    return (np.take(values, graph.forward, axis=0) - values) * graph.weights[:, None, None]


def divergence(graph, field):
    total = np.zeros(field.shape[1:])
    for axis, weight in enumerate(graph.weights):
        first, second = graph.edges(axis)
        total[first] += weight * field[axis, first]
        total[second] -= weight * field[axis, first]
    return total
