"""Every writer, in a process whose files may not grow past a size."""

import subprocess
import sys

import pytest

SCRIPT = """
import resource, signal, sys
from pathlib import Path
import numpy as np
from scipy import sparse
import napari_onmf as onmf
from napari_onmf.core.source import TableSource
from napari_onmf.io.settings import save_settings

folder = Path(sys.argv[1])
values = np.random.default_rng(0).random((30, 40, 50))
cube = onmf.Cube.from_array(values)
packed = onmf.Cube(TableSource(sparse.csr_array(values.reshape(-1, 50))), cube.mask, cube.axis)
result = onmf.segment(cube, 3, "kmeans")
study = onmf.Study()
study.add_section(cube)
writers = {
    "a.onmf": result.save,
    "a.onmf-study": study.save,
    "a.html": lambda path: onmf.write_report(path, result),
    "settings.json": lambda path: save_settings(path, {"n_clusters": 3}),
    "spectra.csv": lambda path: onmf.export(result, path, "spectra"),
    "scores.csv": lambda path: onmf.export(result, path, "scores", truth=result.labels),
    "sparse.h5ad": lambda path: onmf.export(result, path, data=packed),
}
for ending in "tif", "png", "csv", "geojson", "h5ad", "zarr":
    writers[f"a.{ending}"] = lambda path: onmf.export(result, path, data=cube)

def content(path):
    return {file: file.read_bytes() for file in [path, *path.rglob("*")] if file.is_file()}

signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
roomy = resource.getrlimit(resource.RLIMIT_FSIZE)
for name, write in writers.items():
    write(folder / name)
    before, size = content(folder), max(map(len, content(folder / name).values()))
    for limit in 0, size // 20, size // 2, size - 20:
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, roomy[1]))
        try:
            write(folder / name)
        except OSError as error:
            assert type(error) is OSError and "could not be written" in str(error), error
        else:
            raise AssertionError(f"{name} raised nothing at {limit} of {size} bytes")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, roomy)
        assert content(folder) == before, (name, limit)
print(len(writers))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX limit on the size of files")
def test_every_writer_raises_and_keeps_the_old_file(tmp_path):
    done = subprocess.run([sys.executable, "-c", SCRIPT, tmp_path], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "13\n"), done.stderr
