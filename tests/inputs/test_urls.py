"""Inputs behind URLs, from a server and a proxy on loopback."""

import base64
import threading
import time
import traceback
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlsplit

import anndata
import fsspec
import numpy as np
import pandas as pd
import pytest

import genefactor as gf
from genefactor.errors import InputError
from genefactor.inputs import downloads, fingerprint, read_anndata, read_gene_list, remote
from genefactor.names import file_name
from genefactor.settings.values import absolute, is_withheld

pytestmark = pytest.mark.filterwarnings("ignore:.*[Zz]arr")

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    (8 + RNG.normal(size=(30, 2)).repeat(20, 1) + RNG.normal(0, 0.4, (30, 40))).round(4),
    [f"S{n}" for n in range(30)],
    [f"ENSG{n:011}" for n in range(40)],
)
QUERY = "?X-Amz-Credential=a%2Fb%2Bc&X-Amz-Signature=MADEUPTOKEN"


class Handler(SimpleHTTPRequestHandler):
    """Serves a folder, also as a proxy does, with indexes like Apache's."""

    def do_GET(self):
        self.server.seen.append((self.path, self.headers))
        self.path = self.path.removeprefix(f"http://{urlsplit(self.path).netloc}")
        if self.server.status:
            self.send_error(self.server.status)
        else:
            super().do_GET()

    def copyfile(self, source, output):
        while chunk := source.read(1000):
            time.sleep(self.server.pause)
            output.write(chunk)

    def list_directory(self, path):
        names = [p.name + "/" * p.is_dir() for p in Path(path).glob("[!.]*")]
        links = ["?C=N;O=D", "/", "../", "%2e%2e/", "/m.csv", *names]
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.end_headers()
        self.wfile.write("".join(f'<a href="{link}">a</a>' for link in links).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path):
    (folder := tmp_path / "served").mkdir()
    FRAME.T.to_csv(folder / "m.csv")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        server.folder, server.seen, server.status, server.pause = folder, [], None, 0
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.signed = f"http://me:MADEUPWORD@127.0.0.1:{server.server_port}/{{}}{QUERY}".format
        server.handle_error = lambda *_: None  # a client that gave up
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def assert_is_the_frame(source):
    pd.testing.assert_frame_equal(read_anndata(source).to_df(), FRAME)


def test_a_signed_address_is_sent_once_and_as_it_is(server):
    assert_is_the_frame(server.signed("m.csv"))
    ((path, headers),) = server.seen
    assert (path, headers["User-Agent"]) == (f"/m.csv{QUERY}", f"genefactor/{gf.__version__}")
    assert base64.b64decode(headers["Authorization"].split()[1]) == b"me:MADEUPWORD"
    (server.folder / "m.csv").write_text("TP53")
    assert read_gene_list(Path(server.signed("m.csv"))) == ["TP53"]


def test_the_proxy_and_netrc_are_used(server, monkeypatch, tmp_path):
    (tmp_path / "netrc").write_text("machine 127.0.0.1 login me password word")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.setenv("http_proxy", server.url)
    monkeypatch.setenv("no_proxy", "")
    assert_is_the_frame(f"{server.url}/m.csv")
    ((path, headers),) = server.seen
    assert path == f"{server.url}/m.csv"  # only a proxy is sent the whole address
    assert base64.b64decode(headers["Authorization"].split()[1]) == b"me:word"


def test_folders_behind_an_index_or_another_protocol(server):
    anndata.AnnData(FRAME).write_zarr(store := server.folder / "m.zarr")
    fsspec.filesystem("memory").put(str(store), "/m.zarr", recursive=True)
    for url in (server.signed("m.zarr"), f"{server.url}/m.zarr/", "memory://m.zarr"):
        with downloads():
            assert_is_the_frame(url)
            assert fingerprint(url) == fingerprint(store)
    fsspec.filesystem("memory").rm("/m.zarr", recursive=True)


def test_only_silence_ends_a_download(server, monkeypatch):
    monkeypatch.setattr(remote, "TIMEOUT", 0.5)
    monkeypatch.setattr(remote, "PROGRESS_SECONDS", 0)
    server.pause, events = 0.07, []
    with downloads(events.append):
        assert_is_the_frame(server.signed("m.csv"))
    assert "m.csv" in events[0].text and "MADEUP" not in str(events)
    server.pause = 1
    with pytest.raises(InputError, match="silent"):
        read_anndata(server.signed("m.csv"))


@pytest.mark.parametrize(
    ("status", "cause"),
    [(403, "fetched.*403"), (404, "not found"), (503, "503"), (None, "web page")],
)
@pytest.mark.parametrize("read", [read_anndata, read_gene_list])
def test_a_failure_names_its_cause_and_no_secret(server, monkeypatch, read, status, cause):
    monkeypatch.setattr(remote, "PAUSE", 0)
    (server.folder / "m.csv").write_text("<html>Moved</html>")
    server.status = status
    with pytest.raises(InputError, match=f"^{server.url}/m.csv .*{cause}") as caught:
        read(server.signed("m.csv"))
    error = caught.value
    while error:
        assert "MADEUP" not in "".join(traceback.format_exception_only(error)) + repr(error)
        error = error.__cause__ or error.__context__


@pytest.mark.parametrize(
    "url",
    [
        *("https://me:MADEUP@host/a/m.csv", "https://host:80/a@b/m.csv?x=MADEUP/y#MADEUP"),
        *("s3://key:MADE/UP?x@bucket/m.csv", "zip://a::https:/me:MADEUP@host/m.csv?MADEUP"),
    ],
)
def test_what_is_shown_and_stored_of_a_url(url):
    assert file_name(url) == "m.csv"
    assert is_withheld(absolute(url)) and "MADE" not in absolute(url)


def test_no_option_leaves_a_secret_in_a_file_or_a_message(server, tmp_path):
    genes, out, events = list(FRAME), tmp_path / "out", []
    terms = "".join(f"[Term]\nid: GO:000000{n}\nnamespace: biological_process\n" for n in "01")
    files = {
        "samples": "id,arm\n" + "".join(f"S{n},{'ab'[n % 2]}\n" for n in range(28)),
        "genes": "\n".join([*genes, "absent"]),
        "gene_sets": "\t".join(["set", "na", *genes[:20]]),
        "regulators": "\t".join(["SYM1A", "na", *genes[:20]]),
        "gene_map": "".join(f"{gene}\tSYM{n}A\n" for n, gene in enumerate(genes)),
        "positions": "gene,chr,start\n" + "".join(f"{g},1,{n}00\n" for n, g in enumerate(genes)),
        "obo": terms,
        "annotations": "".join(f"{gene}\tGO:000000{n // 20}\n" for n, gene in enumerate(genes)),
    }
    for name, text in files.items():
        (server.folder / name).write_text(text)
    options = {name: server.signed(name) for name in files}
    gf.run(server.signed("m.csv"), out, listener=events.append, **options)
    assert len(server.seen) == len(files) + 1
    with pytest.raises(InputError, match="Give it again") as caught:
        gf.enrich(out, term_size=(2, 99), listener=events.append)
    assert "MADEUP" not in f"{events} {caught.value}"
    assert [p for p in out.rglob("*") if p.is_file() and b"MADEUP" in p.read_bytes()] == []
