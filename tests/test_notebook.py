"""The single-cell tutorial, run in a Jupyter kernel as it is printed."""

from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).resolve().parents[1] / "docs" / "single_cell.ipynb"
CHECKS = """
assert programs.map(highest).tolist()[:3] == ["CD19+ B", "CD56+ NK", "CD14+ Monocyte"]
for table in (tests, in_monocytes.query("test != 'contrast'")):
    best = table.sort_values("fdr").iloc[0]
    assert (best["program"], best["trait"], best["n"]) == (programs["RESPONSE0"], "condition", 8)
    assert best["effect"] > 0 and best["fdr"] < 0.01
"""


def test_the_notebook_runs_and_finds_the_cell_types_and_the_response(tmp_path, monkeypatch):
    for variable in ("TMPDIR", "IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(CHECKS))
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 1
