"""Pompili et al. 2013, Table 1: accuracy on collections of documents."""

from benchmarks.papers.common import accuracy, fit, markdown_table, mean_accuracy, read_documents

COMPARATORS = {
    "k-means": ("kmeans", "random"),
    "SKM": ("spherical-kmeans", "random"),
    "CHNMF": ("choi", "random"),
    "CH(SVD)": ("choi", "svd"),
    "PNMF": ("pnmf", "random"),
    "P(SVD)": ("pnmf", "svd"),
}
PRINTED = {  # the comparators, then ONP-MF
    "classic": (0.627, 0.575, 0.543, 0.559, 0.534, 0.548, 0.538),
    "ohscal": (0.286, 0.435, 0.333, 0.339, 0.343, 0.353, 0.340),
    "hitech": (0.319, 0.492, 0.411, 0.414, 0.443, 0.471, 0.470),
    "la1": (0.359, 0.475, 0.519, 0.444, 0.568, 0.660, 0.658),
    "k1b": (0.681, 0.647, 0.750, 0.606, 0.755, 0.782, 0.790),
}
TOLERANCE = 0.015


def report(replicates: int) -> str:
    rows, reproduced = [], 0
    for name, printed in PRINTED.items():
        X, classes = read_documents(name, "dtm")
        found = [mean_accuracy(X, classes, *run, replicates) for run in COMPARATORS.values()]
        model = fit(X, classes, "onp-mf", 0)
        found.append(accuracy(model.memberships_.argmax(axis=1), classes))
        reproduced += found[-1] >= printed[-1] - TOLERANCE
        cells = [f"{ours:.3f} ({theirs:.3f})" for ours, theirs in zip(found, printed, strict=True)]
        rows.append([name, *cells, f"{accuracy(model.labels_, classes):.3f}"])
    return (
        f"{markdown_table(['set', *COMPARATORS, 'ONP-MF', 'its `labels_`'], rows)}\n\n"
        f"Runs from each random start: {replicates} (the paper: 30). ONP-MF is no more than "
        f"{TOLERANCE} below the printed figure on {reproduced} of {len(PRINTED)} sets."
    )
