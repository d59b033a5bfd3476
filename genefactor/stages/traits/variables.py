"""Typed columns as the columns of a linear model."""

import pandas as pd

from genefactor.inputs.samples.types import MOST_LEVELS as MOST_NAMED_LEVELS
from genefactor.inputs.samples.types import Variable, as_variable

__all__ = ["MOST_NAMED_LEVELS", "Variable", "as_batches", "as_variable", "is_id_like"]


def as_batches(name: str, column: pd.Series) -> Variable:
    return as_variable(name, column).as_nuisance()


def is_id_like(variable: Variable) -> bool:
    return variable.is_id
