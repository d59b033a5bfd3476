import gzip
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import pytest

from genefactor.errors import InputError
from genefactor.inputs import remote
from genefactor.stages.enrich import download
from genefactor.stages.enrich.collection import load_collection
from genefactor.stages.enrich.download import find_organism
from genefactor.stages.enrich.options import EnrichSettings

OBO, GAF = "/ontology/go-basic.obo", "/annotations/gaf/HUMAN-uniprot.gaf.gz"
OLD_GAF, IDS = "/annotations/goa_human.gaf.gz", "/ncbi/Mammalia/Homo_sapiens.gene_info.gz"
LETTERS = list("ABCDE")
ENSEMBL = [f"ENSG{ord(letter):011}.3" for letter in LETTERS]


def fetch(name="human"):
    return download.fetch_go(find_organism(name))


def human(genes, **options):
    settings = EnrichSettings(organism="human", term_size=(1, 500), **options)
    return load_collection(settings, pd.Index(genes), None)


class Mirror(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        if self.path not in self.server.files:
            self.send_error(404)
            return
        body = self.server.files[self.path]
        fault = next(self.server.faults.get(self.path, iter(())), None)
        if isinstance(fault, int):
            self.send_error(fault)
            return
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
def mirror(monkeypatch, obo_text, gaf_text, gene_info_text):
    monkeypatch.setattr(remote, "PAUSE", 0)
    gaf_text = "!date-generated: 2020-02-02T10:00\n" + gaf_text
    with ThreadingHTTPServer(("127.0.0.1", 0), Mirror) as server:
        server.files = {OBO: obo_text.encode(), GAF: gzip.compress(gaf_text.encode())}
        server.files[IDS] = gzip.compress(gene_info_text.encode())
        server.requests, server.faults = [], {}
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        server.url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setenv("GENEFACTOR_GO_URL", server.url + "/")
        monkeypatch.setenv("GENEFACTOR_NCBI_URL", server.url + "/ncbi")
        yield server
        server.shutdown()


@pytest.fixture(autouse=True)
def empty_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("GENEFACTOR_CACHE", str(tmp_path / "cache"))


def cached(tmp_path):
    return sorted(path.name for path in (tmp_path / "cache").rglob("[!.]*") if path.is_file())


def test_files_are_downloaded_once_under_any_name_of_the_organism(mirror):
    collection = human(LETTERS)
    assert len(collection.sources[0].terms) == 5 and collection.symbols is None
    for date in ("Ontology 2020-01-01", "annotations of 2020-02-02", "gene_info.gz of 2024-01-07"):
        assert date in " ".join(collection.decisions)
    for name in ("Human", "Homo sapiens", "hsapiens", "9606"):
        files = fetch(name)
        assert [path.read_bytes() for path in files] == [mirror.files[OBO], mirror.files[GAF]]
    assert mirror.requests == [OBO, GAF, IDS]


def test_an_archived_release_has_the_older_layout(mirror):
    mirror.files[OLD_GAF] = body = mirror.files.pop(GAF)
    assert fetch()[1].read_bytes() == body


@pytest.mark.parametrize("fault", ["cut", 503, 429])
def test_one_fault_is_retried(mirror, fault):
    mirror.faults[GAF] = iter([fault])
    assert fetch()[1].read_bytes() == mirror.files[GAF]


@pytest.mark.parametrize(("status", "is_mirror"), [(503, True), (403, True), (404, False)])
def test_the_old_name_is_only_for_a_mirror_that_lacks_the_new(
    mirror, monkeypatch, status, is_mirror
):
    mirror.files[OLD_GAF], mirror.faults[GAF] = mirror.files[GAF], iter([status] * 9)
    if not is_mirror:
        monkeypatch.setattr(download, "GO_URL", mirror.url)
    with pytest.raises(InputError, match=str(status)):
        fetch()
    assert mirror.requests == [OBO, *[GAF] * (remote.ATTEMPTS if status == 503 else 1)]


def test_a_mirror_may_be_a_folder(mirror, monkeypatch, tmp_path):
    for name, content in ((OBO, mirror.files[OBO]), (OLD_GAF, mirror.files[GAF])):
        (tmp_path / name[1:]).parent.mkdir()
        (tmp_path / name[1:]).write_bytes(content)
    monkeypatch.setenv("GENEFACTOR_GO_URL", tmp_path.as_uri())
    assert fetch()[1].read_bytes() == mirror.files[GAF] and not mirror.requests


@pytest.mark.parametrize("genes", [ENSEMBL, [str(ord(letter)) for letter in LETTERS]])
def test_ensembl_and_entrez_ids_get_symbols_and_terms_with_no_other_option(mirror, genes):
    collection = human(genes)
    assert collection.symbols == LETTERS and not collection.warnings
    assert (collection.sources[0].members != human(LETTERS).sources[0].members).nnz == 0


def test_a_gene_map_leads_on_to_the_organisms_table(mirror, tmp_path):
    (tmp_path / "probes").write_text("".join(f"{g}_1000_at\t{ord(g)}\n" for g in LETTERS))
    collection = human([f"{g}_1000_at" for g in LETTERS], gene_map=str(tmp_path / "probes"))
    assert collection.symbols == LETTERS and len(collection.sources[0].terms) == 5


def test_another_species_symbols_are_still_noticed(mirror):
    assert "another species" in human([letter.lower() for letter in LETTERS]).warnings[0]


def test_without_the_id_table_only_a_run_that_needs_it_stops(mirror, tmp_path):
    (tmp_path / "gene_info.gz").write_bytes(mirror.files.pop(IDS))
    by_accession = human([f"P{ord(letter)}" for letter in LETTERS])
    assert by_accession.symbols == LETTERS and not by_accession.warnings
    assert "without NCBI's table" in by_accession.decisions[0]
    with pytest.raises(InputError, match=r"(?s)Only 0 of.*gene_info.gz.*404.*--gene-map"):
        human(ENSEMBL)
    assert human(ENSEMBL, gene_map=str(tmp_path / "gene_info.gz")).symbols == LETTERS


@pytest.mark.parametrize("fault", ["cut", "cut, no length", "login page", "stall", 503])
@pytest.mark.parametrize("path", [OBO, GAF])
def test_a_failed_download_leaves_nothing_and_the_next_run_succeeds(
    mirror, monkeypatch, tmp_path, fault, path
):
    mirror.faults[path] = iter([fault] * (remote.ATTEMPTS if fault in ("cut", 503) else 1))
    with monkeypatch.context() as patch, pytest.raises(InputError, match="Cannot download"):
        patch.setattr(remote, "TIMEOUT", 0.3 if fault == "stall" else 30)
        fetch()
    assert cached(tmp_path) == ([] if path == OBO else ["go-basic.obo"])
    assert [f.read_bytes() for f in fetch()] == [mirror.files[OBO], mirror.files[GAF]]


def test_what_a_killed_download_left_is_replaced(mirror, tmp_path):
    folder = tmp_path / "cache" / "go" / "human"
    folder.mkdir(parents=True)
    (folder / "tmpa1b2c3").write_text("[Term]\nid: GO:")
    assert fetch()[0].read_bytes() == mirror.files[OBO]
    assert cached(tmp_path) == ["HUMAN-uniprot.gaf.gz", "go-basic.obo"]


def test_offline_the_message_says_what_to_do():
    with pytest.raises(InputError, match=r"(?s)127\.0\.0\.1.*offline.*--obo and --annotations"):
        fetch()


def test_an_unknown_organism_lists_the_known_ones():
    with pytest.raises(InputError, match=r"'axolotl'.*human, mouse"):
        fetch("axolotl")


def test_an_unusable_cache_names_the_variable(tmp_path):
    (tmp_path / "cache").touch()
    with pytest.raises(InputError, match="GENEFACTOR_CACHE"):
        fetch()
