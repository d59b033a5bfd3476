"""The single-cell tutorial, run in a Jupyter kernel as it is printed."""

from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).resolve().parents[1] / "docs" / "single_cell.ipynb"
CHECKS = """
unscaled = "counts" if "counts" in adata.layers else "raw"  # newer scanpy ships the counts
assert f"the unscaled ones in '{unscaled}'" in " ".join(results.info["decisions"])
highest = by_type[list(names.values())].idxmax().tolist()
assert highest == ["CD19+ B", "CD56+ NK", "CD14+ Monocyte"], highest
assert {"CD79A", "MS4A1"} <= set(hubs), hubs
"""


def test_the_notebook_runs_and_finds_the_cell_types(tmp_path, monkeypatch):
    for variable in ("TMPDIR", "IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(CHECKS))
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 2
