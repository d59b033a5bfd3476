"""Small matrix helpers for the coordinators, without SciPy's checks on every call."""

import math

import numpy as np
from scipy.linalg import lapack


def cholesky(matrix: np.ndarray) -> np.ndarray:
    """The lower triangular L with L Lᵀ = matrix, in float64."""
    root, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError("a precision matrix is not positive definite")
    return root


def inverse_root(matrix: np.ndarray) -> np.ndarray:
    """The lower triangular U with UᵀU = matrix⁻¹: rows of normals times U have that covariance."""
    return lapack.dtrtri(cholesky(matrix), lower=True, overwrite_c=True)[0]


def log_diagonal(triangle: np.ndarray) -> float:
    """The log determinant of a triangular matrix."""
    return float(np.log(triangle.diagonal()).sum())


def sum_of_squares(values: np.ndarray) -> float:
    """Σ values², summed in float64 across rows."""
    return float(np.einsum("ij,ij->i", values, values).sum(dtype=np.float64))


def pack(*parts: np.ndarray | float) -> np.ndarray:
    """One float32 vector, which the engine can add up and send without knowing what it holds."""
    return np.concatenate([np.ravel(part) for part in parts], dtype=np.float32)


def unpack(vector: np.ndarray, *shapes: tuple[int, ...]) -> list[np.ndarray]:
    """Views of the parts of a packed vector."""
    parts, start = [], 0
    for shape in shapes:
        parts.append(vector[start : (start := start + math.prod(shape))].reshape(shape))
    return parts
