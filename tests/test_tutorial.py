"""The tutorial's commands and code, run as they are printed."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parents[1]


def blocks(language):
    text = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    return "".join(re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL))


def test_the_tutorial_runs(tmp_path):
    (tmp_path / "data").symlink_to(ROOT / "data")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    where = {"cwd": tmp_path, "env": os.environ | {"PATH": path, "MPLBACKEND": "Agg"}}
    subprocess.run(["sh", "-ec", blocks("sh")], check=True, **where)
    (tmp_path / "script.py").write_text(blocks("python"), encoding="utf-8")
    subprocess.run([sys.executable, "script.py"], check=True, **where)

    terms = pd.read_csv(tmp_path / "tutorial" / "enrichment.tsv", sep="\t").query("fdr < 0.01")
    assert terms["name"].str.contains("immune").any()
    assert terms["name"].str.contains("extracellular matrix").any()
    traits = pd.read_csv(tmp_path / "tutorial-adjusted" / "traits.tsv", sep="\t")
    assert set(traits["trait"]) == {"has_missing_genes"}
    for name in ("tutorial/gene_traits.tsv.gz", "tutorial-compared/overlap.tsv", "module_1.pdf"):
        assert (tmp_path / name).stat().st_size > 500


def test_links_in_the_manual_lead_somewhere():
    for page in [ROOT / "README.md", ROOT / "data" / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
