"""Simulated studies with four shared modules, one private module each, and batch shifts."""

import anndata as ad
import numpy as np
import pandas as pd

SHARED = np.repeat([1, 2, 3, 4, 0], [50, 40, 30, 25, 155])
IDS = np.array([f"ENSG{number:011d}" for number in range(len(SHARED))], object)
SYMBOLS = np.array(["<img src=x>", *(f"G{number}" for number in range(1, len(IDS)))], object)
PRIVATE = [np.arange(145 + 30 * number, 175 + 30 * number) for number in range(3)]
QUICK = {"factors": 8, "iterations": 60, "normalize": "none", "threads": 1}


def study(number, samples, modules=(1, 2, 3, 4), signs=1):
    """Module 1 is higher in cases, in every study."""
    rng = np.random.default_rng(number)
    planted = np.column_stack([module == SHARED for module in modules] + [0 * SHARED])
    planted[PRIVATE[number % 3], -1] = 1
    cases = np.arange(samples) % 2 == 1
    scores = rng.normal(size=(samples, planted.shape[1]))
    scores[:, 0] += 1.5 * cases
    values = scores @ planted.T * rng.uniform(0.8, 1.5, len(IDS)) * signs
    values += rng.normal(size=values.shape) + rng.normal(8, 1.5, len(IDS))
    obs = pd.DataFrame(
        {"status": np.where(cases, "case", "control")}, [f"s{number}_{i}" for i in range(samples)]
    )
    return ad.AnnData(values, obs, pd.DataFrame({"symbol": SYMBOLS}, IDS))
