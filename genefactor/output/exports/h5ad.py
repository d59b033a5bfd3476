"""results.h5ad: the annotated samples and genes, without the expression matrix."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from genefactor.results import Results
from genefactor.results.annotate import annotate
from genefactor.stages.traits.stage import stored_traits

_NOT_IN_KEYS = re.compile(r"[/\x00]|^\.{0,2}$|^_index$")
_NUL = r"\x00"


def write_h5ad(results: Results, path: Path) -> None:
    """Write what `Results.annotate` adds, beside the annotations that the analysis used."""
    from anndata import AnnData  # slow to import

    obs, renamed = _with_storable_names(_shared_annotations(results))
    var = results.modules.set_index("gene").filter(["symbol"])
    data = AnnData(obs=obs.rename_axis(None), var=var.rename_axis(None))
    annotate(results, data, "genefactor", own=True)
    data.obsm["genefactor_quality"] = results.quality.rename_axis(None)
    if len(renamed):
        data.uns["genefactor"]["renamed_columns"] = renamed
    data.obs, data.var = _storable(data.obs), _storable(data.var)
    for mapping in (data.obsm, data.varm, data.uns):
        mapping.update(_storable(dict(mapping)))
    save_h5ad(data, path, compression="gzip", compression_opts=1)


def _shared_annotations(results: Results) -> pd.DataFrame:
    """The file gets sent on, so subjects have numbers in place of their names."""
    traits = stored_traits(results.run)
    shared = results.samples.loc[:, results.samples.columns.astype(str).isin(traits.used)]
    subject = traits.design.subject
    if subject is None or subject.name in traits.used:
        return shared
    codes, known = pd.factorize(subject.values)
    names = [f"subject_{number}" for number in range(1, len(known) + 1)]
    return shared.assign(**{subject.name: pd.Categorical.from_codes(codes, names)})


def _with_storable_names(samples: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The annotations under names that HDF5 takes, and the `original` of each `stored` name."""
    originals, names = [str(name) for name in samples.columns], list[str]()
    for original in originals:
        name = _NOT_IN_KEYS.sub(lambda found: found[0].strip("/\0") + "_", original)
        while name in names or (name != original and name in originals):
            name += "_"
        names.append(name)
    pairs = pd.DataFrame({"stored": names, "original": originals})
    renamed = pairs[pairs["stored"] != pairs["original"]].reset_index(drop=True)
    return samples.set_axis(names, axis=1), renamed


def _storable(value: Any) -> Any:
    """Text as plain string arrays, which every anndata reads, and without NUL, which ends one."""
    if isinstance(value, str):
        return value.replace("\0", _NUL)
    if isinstance(value, dict):
        return {key: _storable(entry) for key, entry in value.items()}
    if isinstance(value, pd.Index | np.ndarray) and value.dtype.kind == "O":
        texts = list(map(str, value.tolist()))
        if "\0" in "".join(texts):
            texts = [text.replace("\0", _NUL) for text in texts]
        return (pd.Index if isinstance(value, pd.Index) else np.array)(texts, dtype=object)
    if isinstance(value, pd.DataFrame):
        table = value.copy(deep=False)
        table.index = _storable(value.index)
        for name, column in value.items():
            if column.dtype.kind in "OMm":
                table[name] = _text_column(column).set_axis(table.index)
        return table
    return value


def _text_column(column: pd.Series) -> pd.Series:
    if column.dtype.kind != "O":  # dates and durations have no encoding
        column = column.astype(str).where(column.notna())
    if column.hasnans or isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.astype("category").cat
        merged, names = _storable(levels.categories).factorize()  # 1 and "1" become one level
        codes = np.append(merged, -1)[levels.codes]
        return pd.Series(pd.Categorical.from_codes(codes, names, levels.ordered))
    return pd.Series(_storable(column.to_numpy(object)), dtype=object)


def save_h5ad(data: Any, path: Path, **compression: Any) -> None:
    """Write an AnnData. A full disk raises OSError."""
    import h5py
    from anndata.io import write_elem  # slow to import

    with path.open("w+b", buffering=0) as disk:
        target = _Shielded(disk)
        with h5py.File(target, "w") as file:
            write_elem(file, "/", data, dataset_kwargs=compression)
            if data.raw is None and "raw" in file:
                del file["raw"]  # older readers do not know the encoding of None
    if target.error:
        raise target.error


class _Shielded:
    """A file that goes on in memory if the disk fails: HDF5 would crash the process."""

    def __init__(self, disk: Any) -> None:
        self._file = disk
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def write(self, content: Any) -> None:
        rest = memoryview(content).cast("B")
        while rest:
            rest = rest[self._change("write", rest) :]

    def truncate(self, size: int) -> None:
        self._change("truncate", size)

    def _change(self, method: str, argument: Any) -> int:
        position = self._file.tell()
        try:
            return getattr(self._file, method)(argument)
        except OSError as error:
            self._file.seek(0)
            self.error, self._file = error, io.BytesIO(self._file.read())
            self._file.seek(position)
            return getattr(self._file, method)(argument)
