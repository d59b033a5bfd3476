"""Which columns are samples, and where the genes' ids and symbols are."""

import anndata
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from genefactor.errors import InputError
from genefactor.inputs import read_anndata

N = 120
IDS = [f"ENSG{n:011}" for n in range(N)]
SYMBOLS = [f"Abc{n}" for n in range(N)]
NUMBERED = [f"S{n}" for n in range(9)]
TISSUES = ["liver", "lung", "heart", "brain", "skin", "gut", "bone", "blood", "fat"]


def expression(samples, kind="counts", seed=0):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(N, len(samples)))
    values = {
        "counts": rng.poisson(np.exp(rng.uniform(1, 8, (N, 1)) + 0.3 * noise)),
        "logs": (rng.uniform(2, 12, (N, 1)) + 0.5 * noise).round(4),
        "centred": noise.round(4),
    }[kind]
    return pd.DataFrame(values, columns=samples)


def annotation(kind, seed=1):
    rng = np.random.default_rng(seed)
    return {
        "length": rng.integers(200, 9000, N),
        "position": np.sort(rng.integers(1, 10**8, N)),
        "share": rng.uniform(0.3, 0.7, N).round(4),
        "constant": np.full(N, 9606),
    }[kind]


@pytest.fixture(params=["text", "frame"])
def read(request, tmp_path):
    def from_table(table, ids=IDS, **options):
        table = table.copy()
        if ids is not None:
            table.insert(0, "gene_id", ids)
        if request.param == "frame":
            return read_anndata(table, **options)
        table.to_csv(tmp_path / "table.tsv", sep="\t", index=False)
        return read_anndata(tmp_path / "table.tsv", **options)

    return from_table


def said(data, kind):
    return " ".join(data.uns["genefactor_read"][kind])


@pytest.mark.parametrize("kind", ["counts", "logs", "centred"])
@pytest.mark.parametrize(
    "names", [["Ctrl", "Veh", "Tx"], ["Start", "Mid", "End"], ["Total", "Stat", "Patient"]]
)
def test_no_sample_is_dropped_for_its_name(read, kind, names):
    data = read(expression([*names, *"ABCDEFGHI"], kind))
    assert list(data.obs_names) == [*names, *"ABCDEFGHI"]


@settings(max_examples=15)
@given(
    samples=st.sampled_from([NUMBERED, TISSUES]),
    kind=st.sampled_from(["counts", "logs", "centred"]),
    heading=st.sampled_from(["Length", "tss", "mappability", "gc pct", "End"]),
    values=st.sampled_from(["length", "position", "share", "constant"]),
    at=st.integers(0, 9),
    seed=st.integers(0, 1000),
)
def test_no_annotation_is_a_sample_wherever_it_stands(
    read, samples, kind, heading, values, at, seed
):
    table = expression(samples, kind, seed)
    table.insert(at, heading, annotation(values, seed + 1))
    data = read(table)
    assert list(data.obs_names) == samples
    np.testing.assert_array_equal(data.var[heading], table[heading])


def test_summaries_of_the_samples_are_not_samples(read):
    table = expression(NUMBERED)
    extras = {"Total": table.sum(axis=1), "mean_ctrl": table.iloc[:, :3].mean(axis=1).round(2)}
    data = read(table.assign(**extras, baseMean=(table / table.sum()).mean(axis=1) * 1e5))
    assert (list(data.obs_names), said(data, "warnings")) == (NUMBERED, "")


def test_means_of_groups_and_numbered_annotations_are_not_samples(read):
    samples = [f"{group}_{n}" for group in ("WT", "KO") for n in "1234"]
    table = expression(samples)
    extras = {group: table.filter(like=group).mean(axis=1).round() for group in ("WT", "KO")}
    extras |= {"hg19": annotation("position"), "hg38": annotation("position", 2), "family": "-"}
    data = read(table.assign(**extras, logCPM=np.log2(table.mean(axis=1))))
    assert list(data.obs_names) == samples
    assert "'WT', 'KO', 'hg19', 'hg38', 'family'" in said(data, "decisions")


@pytest.mark.parametrize("controls", [["control"], ["control_1", "control_2"]])
def test_the_controls_among_log_ratios_are_samples(read, controls):
    response = 2 * expression(["effect"], "centred", 1).to_numpy()
    table = expression(NUMBERED, "centred") + response
    table[controls] = expression(controls, "centred", 2) / 5
    assert list(read(table).obs_names) == [*NUMBERED, *controls]


def test_a_failed_library_among_its_replicates_is_a_sample(read):
    table = expression([*NUMBERED, "KO_1", "KO_2"])
    table["KO_1"] = np.random.default_rng(2).poisson(1, N)
    assert list(read(table).obs_names) == list(table)


@pytest.mark.parametrize(("genes", "trait"), [(IDS, "PMI"), (SYMBOLS, "tumour_size")])
def test_traits_beside_the_genes_are_annotations_until_columns_says_otherwise(read, genes, trait):
    table = expression([f"S{n}" for n in range(12)]).set_axis(genes).T
    table[trait] = np.arange(12) + 0.5
    table = table.reset_index(names="sample")
    data = read(table, None)
    assert (list(data.var_names), list(data.obs)) == (genes, [trait])
    assert read(table, None, columns="*", genes_in="columns").n_vars == N + 1
    among = table.rename(columns={genes[60]: "lactic acid"})
    assert "lactic acid" in read(among, None).var_names


@pytest.mark.parametrize("kind", ["counts", "logs", "centred"])
def test_a_transgene_beside_accessions_is_a_gene(read, kind):
    genes = ["mCherry", *IDS[3:], "EGFP", "XIST"]
    table = expression([f"S{n}" for n in range(12)], kind).set_axis(genes).T
    assert list(read(table.reset_index(names="sample"), None).var_names) == genes


@pytest.mark.parametrize(("kind", "heading"), [("counts", "blank"), ("centred", "logFC")])
def test_a_column_with_two_signs_against_it_is_no_sample_unless_declared(read, kind, heading):
    table = expression([*NUMBERED, heading], kind)
    if kind == "counts":
        table[heading] = np.random.default_rng(2).poisson(1, N)
    data = read(table)
    assert list(data.obs_names) == NUMBERED and repr(heading) in said(data, "decisions")
    assert read(table, columns=["s?", heading]).n_obs == 10
    with pytest.raises(InputError, match=r"matches --columns 'T\*'. They are 'S0'"):
        read(table, columns="T*")


def test_a_shallow_sample_with_a_name_of_its_own_is_kept(read):
    table = expression(TISSUES)
    table["fat"] = np.random.default_rng(3).poisson(table["fat"] / 500)
    assert list(read(table).obs_names) == TISSUES


def measured(*patterns, samples=NUMBERED):
    """The first pattern's columns hold the counts, and the others' a twentieth of them or less."""
    counts = expression(samples)
    return pd.DataFrame(
        {
            pattern.format(sample): (counts[sample] / 20**at + 0.013 * at).round(4)
            if at
            else counts[sample]
            for sample in samples
            for at, pattern in reversed(list(enumerate(patterns)))
        }
    )


@pytest.mark.parametrize("samples", [NUMBERED, [f"{g}_{n}" for g in ("WT", "KO") for n in "1234"]])
@pytest.mark.parametrize(
    "patterns",
    [
        ("{}_count", "{}_FPKM"),
        ("TPM.{}", "FPKM.{}"),
        ("{}_raw_count", "{}_norm_count"),
        ("{}_Signal", "{}_Detection p-value"),
        ("{}", "{}_FPKM"),
        ("{}_count", "{}_deseq_count"),
        ("{} Log Ratio", "{} Unshared Log Ratio"),
        ("raw.{}", "norm.{}"),
        ("{}_mean", "{}_sd"),
    ],
)
def test_one_measure_of_several_is_chosen(read, samples, patterns):
    data = read(measured(*patterns, samples=samples))
    assert list(data.obs_names) == samples
    np.testing.assert_array_equal(data.X.T, expression(samples))
    assert "--columns can choose" in said(data, "decisions")


def test_unknown_measures_are_asked_about(read):
    with pytest.raises(InputError, match=r"--columns '\*_b' or --columns '\*_a'"):
        read(measured("{}_a", "{}_b"))
    assert read(measured("{}_a", "{}_b"), columns="*_a").n_obs == 9


@pytest.mark.parametrize(
    "endings",
    [
        *[("pre", "post"), ("1_count", "2_count"), ("Tumor_count", "Norm_count"), ("HFD", "SD")],
        *[("expr", "ctrl"), ("count", "treated_count")],
    ],
)
def test_paired_samples_are_not_measures(read, endings):
    samples = [f"{person}_{ending}" for person in NUMBERED for ending in endings]
    assert list(read(expression(samples)).obs_names) == samples


LAYOUTS = [  # the tool; its ids, symbols and other annotations; its measures; whether 0 is missing
    ("Cuffdiff", "tracking_id,gene_short_name,q_status", "{}_FPKM,{}_conf_lo", False),
    ("Ballgown", "t_name,gene_name,t_id", "FPKM.{},cov.{}", False),
    ("MaxQuant", "Majority protein IDs,Gene names", "LFQ intensity {},iBAQ {}", True),
    ("MaxQuant", "Protein IDs,Gene names,Peptides", "LFQ intensity {},Intensity {}", True),
    ("MaxQuant", "Majority.protein.IDs,Gene.names", "Intensity.{},Intensity.{}___1", True),
    ("DIA-NN", "Protein.Group,Genes,Protein.Ids,N.Proteotypic.Sequences", "{}", True),
    ("TMT-Integrator", "Index,Gene,NumberPSM,MaxPepProb,ReferenceIntensity", "{}", False),
    (
        "FragPipe", "Protein ID,Gene,Entry Name,Protein Probability",
        "{} MaxLFQ Intensity,{} Intensity,{} Spectral Count", True,
    ),
    ("Spectronaut", "PG.ProteinGroups,PG.Genes", "[1] {}.PG.Quantity", False),
    ("Illumina", "PROBE_ID,SYMBOL", "{}.AVG_Signal,{}.BEAD_STDERR", False),
]  # fmt: skip


@pytest.mark.parametrize(("tool", "annotations", "measures", "zero_is_missing"), LAYOUTS)
def test_known_layouts(read, tool, annotations, measures, zero_is_missing):
    (ids, symbols, *others), patterns = annotations.split(","), measures.split(",")
    table, expected = measured(*patterns), expression(NUMBERED).astype(float)
    table.loc[5, patterns[0].format("S0")] = 0
    expected.loc[5, "S0"] = 0
    first = pd.DataFrame({symbols: SYMBOLS, ids: IDS} | dict.fromkeys(others, expected["S1"]))
    data = read(pd.concat([first, table], axis=1), None)
    assert tool in said(data, "decisions")
    assert list(data.obs_names) == NUMBERED
    assert data.var["symbol"].to_dict() == dict(zip(IDS, SYMBOLS, strict=True))
    np.testing.assert_array_equal(data.X.T, expected.mask(zero_is_missing & (expected == 0)))


def test_featurecounts_length_is_no_sample_though_the_counts_follow_it(read):
    table = expression(NUMBERED)
    places = {"Geneid": IDS, "Chr": "1", "Start": 1, "End": 9, "Strand": "+", "Length": table["S0"]}
    assert list(read(pd.concat([pd.DataFrame(places), table], axis=1), None).obs_names) == NUMBERED


def test_maxquants_decoys_go_and_its_counts_keep_their_zeros(read):
    table = measured("LFQ intensity {}").assign(**{"MS/MS count S0": 0, "Peptide counts": "4;2"})
    table = table.assign(**{"Majority protein IDs": IDS, "Reverse": ["+", *[None] * (N - 1)]})
    assert list(read(table, None).var_names) == IDS[1:]
    assert not read(table, None, columns="MS/MS count *").X.any()


def test_proteome_discoverer(read):
    samples = [f"F{n}: Sample" for n in range(9)]
    table = measured("Abundances (Normalized): {}", "Abundance: {}", samples=samples)
    data = read(table.assign(Accession=IDS, **{"# PSMs": 3}), None)
    assert (list(data.obs_names), list(data.var_names)) == (samples, IDS)
    np.testing.assert_array_equal(data.X.T, expression(samples))


@pytest.mark.parametrize("samples", [NUMBERED, [f"GTEX-A{n}-0126" for n in range(9)]])
def test_a_gct_whose_id_is_a_row_number(tmp_path, samples):
    table = pd.concat(
        [pd.DataFrame({"Name": IDS, "Description": SYMBOLS}), expression(samples)], axis=1
    )
    path = tmp_path / "tissue.gct"
    path.write_text(f"#1.3\n{N}\t9\t2\t0\n" + table.to_csv(sep="\t", index_label="id"))
    assert read_anndata(path).var["symbol"].to_dict() == dict(zip(IDS, SYMBOLS, strict=True))
    assert list(read_anndata(path, id_column="description").var_names) == SYMBOLS
    assert list(read_anndata(path, columns=samples[3]).obs_names) == [samples[3]]


@pytest.mark.parametrize("first", ["#chr", "Code Class"])
def test_a_first_column_that_repeats_holds_no_ids(read, first):
    leading = pd.DataFrame({first: ["chr1", "chr2"] * (N // 2), "phenotype_id": IDS})
    assert list(read(pd.concat([leading, expression(NUMBERED)], axis=1), None).var_names) == IDS


def test_entrez_ids_in_order_are_not_row_numbers(read):
    entrez = [str(n) for n in range(1, 2 * N) if n % 4][:N]
    table = pd.concat([pd.DataFrame({"ID": entrez, "Name": SYMBOLS}), expression(NUMBERED)], axis=1)
    assert read(table, None).var["symbol"].to_dict() == dict(zip(entrez, SYMBOLS, strict=True))


@pytest.mark.parametrize("heading", ["Associated Gene Name", "gene", "Description", "TAIR symbol"])
def test_symbols_under_another_heading(read, heading):
    described = {"gene_name": [f"a long name {n}" for n in range(N)], "biotype": "coding"}
    data = read(expression(NUMBERED).assign(**described, **{heading: SYMBOLS}))
    assert list(data.var["symbol"]) == SYMBOLS


def test_ids_and_symbols_can_be_declared(read):
    table = expression(NUMBERED).assign(locus=range(500, 500 + N), alias=SYMBOLS)
    assert "symbol" not in read(table).var
    data = read(table, id_column="locus", symbol_column="alias")
    assert (data.var["symbol"]["500"], list(data.obs_names)) == ("Abc0", NUMBERED)
    with pytest.raises(InputError, match="no column 'lokus', which --id-column names"):
        read(table, id_column="lokus")


@pytest.mark.parametrize(
    "form",
    [
        *("{0}|{1}", "{0}.3_{1}", "{1}_{0}", "{1}|{2}", "{1} ({2})", "{0}|{1}|protein_coding"),
        *("MSTRG.{2}|{1}", "ENST{2:011}.1|{0}.3|-|-|{1}-201|{1}|1657|protein_coding|"),
    ],
)
def test_joined_ids_give_symbols(read, form):
    ids = list(map(form.format, IDS, SYMBOLS, range(N)))
    data = read(expression(NUMBERED), ids)
    assert data.var["symbol"].to_dict() == dict(zip(ids, SYMBOLS, strict=True))


def test_declared_missing_values(read):
    table = expression(NUMBERED).astype(object)
    table.iloc[:100, 0], table.iloc[0, 1:4] = "<LOD", [-999, 0, "n.d."]
    data = read(table, missing=["<LOD", -999, 0])
    assert np.isnan(data.X[0, :100]).all()
    assert np.isnan(data.X[:, 0]).tolist() == [True] * 4 + [False] * 5
    for token in ("'<LOD'", "'n.d.'", "-999, 0"):
        assert token in said(data, "decisions")


def test_the_options_on_an_anndata():
    genes = pd.DataFrame({"gene_ids": IDS[:2], "alias": SYMBOLS[:2]}, index=["x", "y"])
    adata = anndata.AnnData(sparse.csr_matrix([[0, 2], [-1, 3]]), var=genes)
    data = read_anndata(adata, id_column="gene_ids", symbol_column="alias", missing=-1)
    assert data.var["symbol"].to_dict() == dict(zip(IDS[:2], SYMBOLS[:2], strict=True))
    np.testing.assert_array_equal(data.X.toarray(), [[0, 2], [np.nan, 3]])
    np.testing.assert_array_equal(read_anndata(adata, missing=0).X, [[np.nan, 2], [-1, 3]])
    with pytest.raises(InputError, match="--keep or --exclude"):
        read_anndata(adata, columns="a*")
