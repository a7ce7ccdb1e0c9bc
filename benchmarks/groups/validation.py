"""cross_validate on the cores of a real microarray, beside a logistic regression.

python -m benchmarks.groups.validation [shuffles]. It needs ONMF_DATA.
"""

import os
import sys
from pathlib import Path

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score, recall_score
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import napari_onmf as onmf
from benchmarks.speed.measure import show
from napari_onmf.stats.groups.splitting import on_core


def accuracies(known: list[np.ndarray], found: list[np.ndarray]) -> tuple[float, float]:
    """Return the balanced accuracy as a mean over the cores, and that of all pixels together."""
    each = [
        recall_score(own, predicted, labels=np.unique(own), average="macro")
        for own, predicted in zip(known, found, strict=True)
    ]
    return np.mean(each), balanced_accuracy_score(np.concatenate(known), np.concatenate(found))


def regression(cores: list[onmf.Cube], known: list[np.ndarray]) -> list[np.ndarray]:
    """Predict each core from the others, by standardised shares of the total ion count."""
    spectra = np.concatenate([core.to_array()[core.mask] for core in cores])
    owners = np.repeat(np.arange(len(cores)), list(map(len, known)))
    model = make_pipeline(StandardScaler(), LogisticRegression(class_weight="balanced"))
    shares, classes = spectra / spectra.sum(axis=1, keepdims=True), np.concatenate(known)
    found = cross_val_predict(model, shares, classes, groups=owners, cv=LeaveOneGroupOut())
    return [found[owners == at] for at in range(len(cores))]


def main(shuffles: int = 5) -> None:
    path = Path(os.environ["ONMF_DATA"]) / "real_tissue" / "tma2.npz"
    whole, truth = onmf.read_cube(path), np.load(path)["truth"]
    cores = onmf.split_sections(whole)
    classes = [on_core(truth, whole, core) for core in cores]
    known = [own[core.mask] for own, core in zip(classes, cores, strict=True)]
    table = onmf.cross_validate(cores, classes)
    found = [own[core.mask] for own, core in zip(table.predictions, cores, strict=True)]
    ours, peers = accuracies(known, found), accuracies(known, regression(cores, known))
    for what, own, peer in zip(("over the cores", "over the pixels"), ours, peers, strict=True):
        detail = f"{own:.3f} against {peer:.3f}"
        show(f"loss against logistic regression, {what}", peer - own, detail, at_most=0.03)
    rng, by_chance = np.random.default_rng(0), []
    for _ in range(shuffles):
        drawn = rng.permutation([np.bincount(own).argmax() for own in known])
        shuffled = [core.mask * k for core, k in zip(cores, drawn, strict=True)]
        by_chance.append(onmf.cross_validate(cores, shuffled).overall)
    if by_chance:
        show("with shuffled classes", np.mean(by_chance), f"{np.round(by_chance, 2)}", at_most=0.6)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
