import gzip
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import pytest

from genefactor.errors import InputError
from genefactor.settings import EnrichSettings
from genefactor.stages.enrich import download, load_collection, source_files

OBO, GAF = "/ontology/go-basic.obo", "/annotations/gaf/HUMAN-uniprot.gaf.gz"
HUMAN = EnrichSettings(organism="human", term_size=(1, 500))


class Mirror(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        if self.path not in self.server.files:
            self.send_error(404)
            return
        body = self.server.files[self.path]
        fault = next(self.server.faults.get(self.path, iter(())), None)
        if fault == "login page":
            body = b"<html>Sign in to use this network</html>"
        self.send_response(200)
        if fault != "cut, no length":
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        is_cut = fault in ("cut", "cut, no length", "stall")
        self.wfile.write(body[: len(body) // 2] if is_cut else body)
        if fault == "stall":
            self.rfile.read(1)  # until the client gives up

    def log_message(self, *_):
        pass


@pytest.fixture
def mirror(offline, monkeypatch, obo_text, gaf_text):
    with ThreadingHTTPServer(("127.0.0.1", 0), Mirror) as server:
        server.files = {OBO: obo_text.encode(), GAF: gzip.compress(gaf_text.encode())}
        server.requests, server.faults = [], {}
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("GENEFACTOR_GO_URL", f"http://127.0.0.1:{server.server_port}/")
        yield server
        server.shutdown()


def cached(tmp_path):
    return sorted(path.name for path in (tmp_path / "cache").rglob("[!.]*") if path.is_file())


def test_files_are_downloaded_once_under_any_name_of_the_organism(mirror):
    collection = load_collection(HUMAN, pd.Index(list("ABCDE")), None)
    assert len(collection.sources[0].terms) == 5
    for name in ("Human", "Homo sapiens", "hsapiens", "9606"):
        files = source_files(EnrichSettings(organism=name))
        assert [path.read_bytes() for path in files] == [mirror.files[OBO], mirror.files[GAF]]
    assert mirror.requests == [OBO, GAF]


def test_an_archived_release_has_the_older_layout(mirror):
    mirror.files["/annotations/goa_human.gaf.gz"] = body = mirror.files.pop(GAF)
    assert source_files(HUMAN)[1].read_bytes() == body


def test_one_interruption_is_retried(mirror):
    mirror.faults[OBO] = iter(["cut"])
    assert source_files(HUMAN)[0].read_bytes() == mirror.files[OBO]


@pytest.mark.parametrize("fault", ["cut", "cut, no length", "login page", "stall"])
@pytest.mark.parametrize("path", [OBO, GAF])
def test_a_failed_download_leaves_nothing_and_the_next_run_succeeds(
    mirror, monkeypatch, tmp_path, fault, path
):
    mirror.faults[path] = iter([fault] * download.ATTEMPTS)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="Cannot download"):
        patch.setattr(download, "TIMEOUT", 0.5 if fault == "stall" else 30)
        source_files(HUMAN)
    assert cached(tmp_path) == ([] if path == OBO else ["go-basic.obo"])
    assert [f.read_bytes() for f in source_files(HUMAN)] == [mirror.files[OBO], mirror.files[GAF]]


def test_what_a_killed_download_left_is_replaced(mirror, tmp_path):
    folder = tmp_path / "cache" / "go" / "human"
    folder.mkdir(parents=True)
    (folder / "partial-go-basic.obo").write_text("[Term]\nid: GO:")
    assert source_files(HUMAN)[0].read_bytes() == mirror.files[OBO]
    assert cached(tmp_path) == ["HUMAN-uniprot.gaf.gz", "go-basic.obo"]


def test_offline_the_message_says_what_to_do():
    with pytest.raises(InputError, match=r"(?s)127\.0\.0\.1.*offline.*--obo and --annotations"):
        source_files(HUMAN)


def test_an_unknown_organism_lists_the_known_ones():
    with pytest.raises(InputError, match=r"'axolotl'.*human, mouse"):
        source_files(EnrichSettings(organism="axolotl"))


def test_an_unusable_cache_names_the_variable(tmp_path):
    (tmp_path / "cache").touch()
    with pytest.raises(InputError, match="GENEFACTOR_CACHE"):
        source_files(HUMAN)
