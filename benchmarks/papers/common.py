"""What the sections share: public data, accuracy and Markdown."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import loadmat

import napari_onmf as onmf


class MissingData(Exception):
    """A section needs a public data set that is not there."""


def data_file(name: str) -> Path:
    folder = os.environ.get("ONMF_DATA")
    if not folder or not Path(folder, name).is_file():
        raise MissingData(f"set ONMF_DATA to the folder that holds {name}")
    return Path(folder, name)


def read_documents(name: str, variable: str) -> tuple[Any, np.ndarray]:
    """Return a (documents, words) table of counts, and each document's class."""
    stored = loadmat(data_file(f"text/{name}.mat"))
    counts, classes = stored[variable], stored["classid"].ravel().astype(int)
    counts = counts if counts.shape[0] == len(classes) else counts.T
    return sparse.csr_array(counts, dtype=np.float32), classes


def fit(X: Any, classes: np.ndarray, method: str, seed: int, **settings: Any) -> Any:
    return onmf.ONMF(len(set(classes)), method, settings=settings, random_state=seed).fit(X)


def accuracy(labels: np.ndarray, classes: np.ndarray) -> float:
    return onmf.compare(labels[None] + 1, classes[None] + 1).scores["accuracy"]


def mean_accuracy(
    X: Any, classes: np.ndarray, method: str, init: str, replicates: int, **settings: Any
) -> float:
    """Score the largest membership, as the papers do. The SVD start needs only one run."""
    seeds = range(1 if init == "svd" else replicates)
    models = (fit(X, classes, method, seed, init=init, **settings) for seed in seeds)
    return float(np.mean([accuracy(m.memberships_.argmax(axis=1), classes) for m in models]))


def markdown_table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    header = list(header)
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def replace_section(page: Path, name: str, text: str) -> None:
    """Put ``text`` between a page's two markers for ``name``."""
    opening, closing = f"<!-- {name} -->", f"<!-- /{name} -->"
    head, rest = page.read_text("utf-8").split(opening)
    page.write_text(f"{head}{opening}\n{text}\n{closing}{rest.split(closing)[1]}", "utf-8")
