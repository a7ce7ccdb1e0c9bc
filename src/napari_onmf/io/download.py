"""Fetch the public example data, once, into the user's cache."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari_onmf.core import progress
from napari_onmf.core.errors import InputError

TUMOUR_CREDIT = (
    "MALDI image of a mouse breast tumour with its HER2 stain: Weissert et al. 2026, "
    "github.com/AWeissert/MALDI-image-representation (MIT licence)."
)
TUMOUR_URL = (
    "https://raw.githubusercontent.com/AWeissert/MALDI-image-representation/"
    "17cac524d72e300bf1575d0a7348fd34f1536524/ExampleData_Raw/ExampleTumor2/"
)
TUMOUR_FILES = {
    "ExampleTumor2-colData.csv": "7bb9e4e47194d268ddc4cdeeeeca0f149281c1bedf57cde48b424832f3667f30",
    "ExampleTumor2-Reg.csv": "9c95f344d7e1231f7536152890e89004cfeda1034c553b29ea59fc6a00367883",
    "Test_Ref2.jpg": "9eb0ba5f059a34e6d282204bc4ed49a7a0ba279fa781a2cd00b59454f0cb62ad",
}

_TIMEOUT = 15  # seconds of silence from the server


@dataclass(frozen=True)
class TumourFiles:
    """The files of the tumour sample: ``spectra`` for `read_cube`, ``stain`` for `read_stain`."""

    spectra: Path
    spots: Path
    stain: Path
    credit: str = TUMOUR_CREDIT


def fetch_tumour(folder: str | os.PathLike[str] | None = None) -> TumourFiles:
    """Download the tumour sample (5 MB), unless it is there already.

    Parameters
    ----------
    folder : path-like, optional
        Where the files are kept. By default, the user's cache folder.

    Returns
    -------
    TumourFiles
    """
    import pooch

    target = Path(folder) if folder is not None else pooch.os_cache("napari-onmf") / "tumour"
    spectra, spots, stain = _fetch(TUMOUR_URL, TUMOUR_FILES, target)
    return TumourFiles(spectra, spots, stain)


def _fetch(url: str, files: Mapping[str, str], folder: Path) -> list[Path]:
    import pooch
    from requests import RequestException

    store = pooch.create(folder, url, registry={k: f"sha256:{v}" for k, v in files.items()})
    paths = []
    for name in files:
        bar: Any = _Reporter(f"Downloading {name}")
        downloader = pooch.HTTPDownloader(bar, chunk_size=2**15, timeout=_TIMEOUT)
        try:
            paths.append(Path(store.fetch(name, downloader=downloader)))
        except RequestException as error:
            answer = error.response
            cause = "no connection" if answer is None else f"HTTP error {answer.status_code}"
            raise InputError(
                f"The sample could not be downloaded ({cause}). Check that you are online, or "
                f"copy {', '.join(files)} from {url} into {folder}."
            ) from error
        except ValueError as error:
            raise InputError(
                f"The download of {name} is not the published file: its SHA-256 differs. A proxy "
                "or a sign-in page may be in the way. Try again, or on another network."
            ) from error
        except OSError as error:
            raise InputError(f"The sample cannot be stored in {folder}: {error}.") from error
    return paths


class _Reporter:
    """The progress bar that pooch expects, passing on to `progress.report`."""

    def __init__(self, stage: str) -> None:
        self._stage = stage
        self._done = self.total = 0

    def update(self, count: int) -> None:
        self._done += count
        # A compressed transfer announces fewer bytes than it unpacks to.
        progress.report(self._stage, min(self._done, self.total), self.total)

    def reset(self) -> None:
        self._done = 0

    def close(self) -> None:
        """Do nothing: there is no bar to take down."""
