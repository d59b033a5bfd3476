"""The code of the tutorial, the guides and the recipes, run as it is printed."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import genefactor as gf
from genefactor.cli.commands import genefactor
from genefactor.results.record import TABLES
from tests.support import Events

ROOT = Path(__file__).resolve().parents[1]
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return "".join(re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL))


def execute(folder, program, *arguments):
    environment = os.environ | {"PATH": PATH, "MPLBACKEND": "Agg"}
    done = subprocess.run(
        [program, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def test_the_tutorial_runs(tmp_path):
    (tmp_path / "data").symlink_to(ROOT / "data")
    commands = "export PYTHONPROFILEIMPORTTIME=1\n" + blocks("tutorial.md", "sh")
    imports = execute(tmp_path, "sh", "-ec", commands).stderr
    assert "igraph.clustering" in imports and "matplotlib.colors" not in imports  # it is slow
    done = execute(tmp_path, sys.executable, "-c", blocks("tutorial.md", "python"))
    assert "Warning" not in done.stderr

    terms = pd.read_csv(tmp_path / "tutorial" / "enrichment.tsv", sep="\t").query("fdr < 0.01")
    assert terms["name"].str.contains("immune").any()
    assert terms["name"].str.contains("extracellular matrix").any()
    candidates = pd.read_csv(tmp_path / "top_candidates.tsv", sep="\t")
    assert set(candidates["trait"]) == {"msi"} and len(candidates) >= 5
    figure = (tmp_path / "figure_1.pdf").read_bytes()
    assert b"/FontFile2" in figure and b"/Type3" not in figure  # TrueType, not outlines


def follow(page, folder, monkeypatch):
    """Run a guide's blocks in order, in this process, and return the names that they made."""
    (folder / "data").symlink_to(ROOT / "data")
    monkeypatch.chdir(folder)
    text, names = (ROOT / "docs" / page).read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(code, names)
            continue
        for line in code.replace("\\\n", "").splitlines():
            genefactor.main(shlex.split(line, comments=True)[1:], standalone_mode=False)
    return names


def test_the_guide_to_tumours_runs(tmp_path, monkeypatch):
    results = follow("tumours.md", tmp_path, monkeypatch)["results"]
    assert set(results.traits["test"]) == {"cox"} and results.traits["hazard_ratio"].notna().all()
    assert "stage" in results.traits["adjusted_for"][0]
    assert (tmp_path / "survival.pdf").exists()


def test_the_guide_to_time_courses_finds_what_it_planted(tmp_path, monkeypatch):
    names = follow("time_courses.md", tmp_path, monkeypatch)
    results, planted = names["results"], names["data"].var.query("module == 1").index
    [hit] = results.traits.query("test == 'interaction' and fdr <= 0.01")["module"]
    assert len(set(results.modules.query(f"module == {hit}")["gene"]) ^ set(planted)) <= 2


@pytest.fixture
def study(tmp_path):
    """The recipes' files, with ids that R would take for numbers or truth values."""
    data = gf.simulate(samples=40, genes=50, factors=2, seed=1).to_df()
    data.index = pd.Index([f"{1000 + number:05}" for number in range(40)], name="sample")
    data.columns = pd.Index(["1e5", "T", *(f"{number:04}" for number in range(48))], name="gene")
    (50 * np.exp(data.T / 3)).round().astype(int).to_csv(tmp_path / "counts.tsv", sep="\t")
    pd.DataFrame({"status": ["F", "T"] * 20}, data.index).to_csv(tmp_path / "sheet.csv")
    (tmp_path / "genefactor.toml").write_text(blocks("recipes.md", "toml"))
    return tmp_path


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_the_r_recipe_keeps_ids_as_text(study, monkeypatch):
    monkeypatch.chdir(study)
    results = gf.run("counts.tsv", "results", config="genefactor.toml", listener=Events())
    shown = """
    show <- function(values) cat(values, "\\n")
    show(samples$sample); show(genes_of[["1"]]); show(edges$gene_b); show(unique(traits$reference))
    show(sum(edges$correlation)); show(summary(fit)$coefficients[2, 4])
    """
    (study / "script.R").write_text(blocks("recipes.md", "r") + shown)
    lines = [line.split() for line in execute(study, "Rscript", "script.R").stdout.splitlines()]
    samples, genes, partners, references, [total], [p_value] = lines
    assert samples == [f"0{number}" for number in range(1000, 1040)]
    assert genes == results.modules.query("module == 1")["gene"].tolist()
    assert partners == results.edges["gene_b"].tolist()
    assert references == ["F"]
    assert float(total) == pytest.approx(results.edges["correlation"].sum(), rel=1e-4)
    assert float(p_value) == pytest.approx(results.traits["p_value"][0], rel=1e-3)


@pytest.mark.skipif(not shutil.which("snakemake", path=PATH), reason="Snakemake is not installed")
def test_the_snakemake_recipe_runs_and_reuses_its_fit(study, monkeypatch):
    (study / "Snakefile").write_text(blocks("recipes.md", "snakemake"))
    monkeypatch.chdir(study)
    gf.run("counts.tsv", "results", samples="sheet.csv", listener=Events())
    assert "fit: already done" in execute(study, "snakemake", "--cores", "1").stderr
    results = gf.open("results")
    assert results.info["settings"]["min_size"] == 10
    assert len(pd.read_csv("results/candidates.tsv", sep="\t")) == len(results.modules)
    assert all((study / "results" / name).exists() for name in ("modules.tsv", "report.html"))


def test_links_in_the_manual_lead_somewhere():
    for page in [ROOT / "README.md", ROOT / "data" / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_manual_names_every_table_and_column():
    pages = [page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md")]
    for table in (*TABLES, *gf.Comparison.TABLES, *gf.Consensus.TABLES):
        if table.file and table.kind == "module":
            about = "".join(page for page in pages if f"`{table.file}`" in page)
            named = set(re.findall(r"`([\w.]+)`", about))
            assert {table.file, *(column.name for column in table.columns)} <= named, table.file
