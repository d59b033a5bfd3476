"""Copy number, loci and files of positions, on a tumour cohort with planted arms and pathways."""

import anndata
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.metrics import adjusted_rand_score

import genefactor as gf
from genefactor.results.record import methods
from genefactor.stages.network.positions import find_positions

pytestmark = [
    pytest.mark.filterwarnings("ignore::genefactor.GenefactorWarning"),
    pytest.mark.usefixtures("without_files"),
]
QUICK = {"iterations": 100, "factors": 16, "threads": 1, "normalize": "none"}
GENES = pd.Index([f"g{number}" for number in range(1200)])
CHROMOSOME, PLACE = np.divmod(np.arange(1200), 150)
# The long arms of six of the eight chromosomes change. Their breakpoints lie within windows.
ARM = np.where((CHROMOSOME < 6) & (PLACE >= 65), CHROMOSOME + 1, 0)
PATHWAY = np.random.default_rng(0).permutation(np.repeat(range(5), [960, 60, 60, 60, 60]))
WHERE = pd.DataFrame(
    {
        "chromosome": [f"chr{number + 1}" for number in CHROMOSOME],
        "start": 10**6 * (PLACE + 1),
        "band": np.where(PLACE < 65, "p12", np.where(PLACE < 110, "q13", "q24.1")),
    },
    GENES,
)


def cohort(seed, dosage=1.2, samples=150):
    """Every tenth gene has no position."""
    rng = np.random.default_rng(seed)
    arms, pathways = (rng.normal(size=(samples, n)) * (np.arange(n) > 0) for n in (7, 5))
    values = dosage * arms[:, ARM] + 0.9 * pathways[:, PATHWAY] + rng.normal(size=(samples, 1200))
    var = WHERE.assign(chromosome=WHERE["chromosome"].where(PLACE % 10 > 0, "Un"))
    obs = pd.DataFrame(index=[f"s{number}" for number in range(samples)])
    return anndata.AnnData(values.astype(np.float32), obs, var)


@pytest.fixture(scope="module")
def tumours(tmp_path_factory):
    return gf.run(cohort(1), tmp_path_factory.mktemp("tumours"), **QUICK)


def test_modules_are_the_pathways_and_programs_keep_the_arms_under_their_locus(tumours):
    assert adjusted_rand_score(PATHWAY, tumours.modules["module"]) > 0.93
    assert tumours.summary["locus"].tolist() == [""] * 4
    assert tumours.summary["confidence"].min() > 0.9
    programs = tumours.program_summary.query("locus != ''")
    assert sorted(programs["locus"]) == [f"{number}q" for number in range(1, 7)]
    for number, locus, label in programs[["program", "locus", "label"]].to_numpy():
        genes = set(tumours.programs.query(f"program == {number}")["gene"])
        assert len(genes ^ set(GENES[int(locus[0]) == ARM])) <= 5 and label.startswith(locus)
    assert "copy number" in methods(tumours.info)["Positions"]


def test_what_is_left_of_strong_arms_makes_no_module(tmp_path):
    runs = [
        gf.run(cohort(n, 1.5, 100), tmp_path / str(n), **QUICK | {"factors": 40}) for n in (4, 5)
    ]
    for found in (*runs, gf.consensus(runs)):
        assert found.summary["locus"].tolist() == [""] * 4


def test_positions_none_keeps_the_arms_as_modules_with_the_same_correlations(tumours, tmp_path):
    kept = gf.run(cohort(1), tmp_path, positions="none", **QUICK)
    assert {f"{number}q" for number in range(1, 7)} <= set(kept.summary["locus"])
    both = kept.edges.merge(tumours.edges, on=["gene_a", "gene_b"])
    assert len(both) > 1000
    np.testing.assert_array_equal(both["lower_x"], both["lower_y"])


def test_without_changes_of_copy_number_positions_change_no_module(tmp_path):
    data = cohort(2, dosage=0, samples=80)
    placed = gf.run(data, tmp_path, **QUICK).modules
    pd.testing.assert_frame_equal(placed, gf.network(tmp_path, positions="none").modules)


def test_a_consensus_is_free_of_copy_number_too(tumours, tmp_path):
    runs = [tumours.path, gf.run(cohort(3), tmp_path / "other", **QUICK).path]
    free = gf.consensus(runs, tmp_path / "free")
    assert adjusted_rand_score(PATHWAY, free.modules.set_index("gene")["module"][GENES]) > 0.93
    kept = gf.consensus(runs, tmp_path / "kept", positions="none")
    assert (kept.summary["locus"] != "").sum() == 6


def test_the_figure_puts_an_arm_s_genes_on_its_chromosome(tumours):
    [number] = tumours.program_summary.query("locus == '3q'")["program"]
    ax = gf.plot.genome(tumours, number, kind="program", ax=Figure().subplots())
    x = ax.collections[-1].get_offsets()[:, 0]
    nearest = np.abs(x[:, None] - ax.get_xticks()).argmin(axis=1)
    assert (
        len(x) > 70 and np.mean([ax.get_xticklabels()[n].get_text() == "3" for n in nearest]) > 0.95
    )


LINES = {
    "a.gtf": '{1}\tsource\tgene\t{2}\t{2}\t.\t+\t.\tgene_id "{0}"; gene_biotype "protein_coding";',
    "a.gff3": "{1}\tsource\tgene\t{2}\t{2}\t.\t+\t.\tID=gene-{0};Name={0}",
    "a.bed": "{1}\t{2}\t{2}\t{0}\t0\t+",
    "a.csv": "{0},{1},{2}",
}


def written(path, rows):
    path.write_text("".join(LINES[path.name].format(*row) + "\n" for row in rows.itertuples()))
    return str(path)


@pytest.mark.parametrize("name", LINES)
def test_each_form_of_file_places_the_genes_despite_scaffolds_and_absent_genes(tmp_path, name):
    rows = pd.concat([WHERE[:3].assign(chromosome="KI270728.1"), WHERE[:1100]])
    found, source = find_positions(pd.DataFrame({"gene": GENES}), written(tmp_path / name, rows))
    assert found["chromosome"].tolist() == [*map(str, CHROMOSOME[:1100] + 1), *[""] * 100]
    assert found["start"][:1100].tolist() == WHERE["start"][:1100].tolist() and source == name


@pytest.mark.parametrize("name", LINES)
def test_a_file_of_other_ids_is_refused_with_ids_of_both_sides(tmp_path, name):
    rows = WHERE.rename(lambda gene: gene if int(gene[1:]) < 50 else f"FBgn{gene[1:]}")
    with pytest.raises(gf.InputError, match=rf"(?s){name}.*g50.*FBgn50"):
        find_positions(pd.DataFrame({"gene": GENES}), written(tmp_path / name, rows))


def test_a_file_of_another_form_is_refused_with_ids_of_both_sides(tmp_path):
    (tmp_path / "sets.tsv").write_text("pathway\tmember\nglycolysis\tHK1\nglycolysis\tPKM\n")
    with pytest.raises(gf.InputError, match=r"(?s)sets.tsv(?=.*g0)(?=.*pathway)"):
        find_positions(pd.DataFrame({"gene": GENES}), str(tmp_path / "sets.tsv"))


def test_human_genes_need_no_file_and_a_mouse_s_are_not_taken_for_them():
    human = pd.DataFrame({"gene": ["MYC", "ENSG00000141510.17", "ERBB2"]})
    found = find_positions(human)[0]
    assert (found["chromosome"] + found["band"]).tolist() == ["8q24.21", "17p13.1", "17q12"]
    assert find_positions(pd.DataFrame({"gene": ["Myc", "Erbb2", "Actb"]}))[1] == ""
