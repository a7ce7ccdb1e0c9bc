import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from napari_onmf.core import progress
from napari_onmf.core.errors import Cancelled, InputError
from napari_onmf.io import download

PUBLISHED = dict(download.TUMOUR_FILES)


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A loopback server that stands in for the repository, with files made here."""
    served = tmp_path / "served"
    served.mkdir()
    hashes = {}
    for name in PUBLISHED:
        (served / name).write_bytes(content := name.encode() * 9000)
        hashes[name] = hashlib.sha256(content).hexdigest()
    httpd = ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=served)
    )
    threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(download, "TUMOUR_URL", f"http://127.0.0.1:{httpd.server_port}/")
    monkeypatch.setattr(download, "TUMOUR_FILES", hashes)
    yield httpd
    httpd.shutdown()
    httpd.server_close()


def test_downloads_once_with_progress(server, tmp_path):
    reports = []
    with progress.observe(reports.append):
        files = download.fetch_tumour(tmp_path / "cache")
    assert files.stain.read_bytes() == b"Test_Ref2.jpg" * 9000
    assert files.spectra.parent == files.spots.parent and "colData" in files.spectra.name
    assert any(0 < report.done < report.total for report in reports)
    server.shutdown()
    server.server_close()
    assert download.fetch_tumour(tmp_path / "cache") == files
    with pytest.raises(InputError, match="no connection"):
        download.fetch_tumour(tmp_path / "empty cache")


def test_a_changed_or_missing_file_is_refused(server, tmp_path):
    (tmp_path / "served" / "Test_Ref2.jpg").write_text("Please sign in")
    with pytest.raises(InputError, match="SHA-256"):
        download.fetch_tumour(tmp_path / "cache")
    assert not (tmp_path / "cache" / "Test_Ref2.jpg").exists()
    (tmp_path / "served" / "Test_Ref2.jpg").unlink()
    with pytest.raises(InputError, match="404"):
        download.fetch_tumour(tmp_path / "cache")


def test_cancelling_leaves_nothing(server, tmp_path):
    def cancel(report):
        raise Cancelled

    with progress.observe(cancel), pytest.raises(Cancelled):
        download.fetch_tumour(tmp_path / "cache")
    assert not list((tmp_path / "cache").iterdir())


def test_the_hashes_are_those_of_the_published_files(real_data):
    for name, expected in PUBLISHED.items():
        content = (real_data / "tissue" / "tumour" / name).read_bytes()
        assert hashlib.sha256(content).hexdigest() == expected
