"""What is done to the input's values as they are read, before any statistic is taken."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from genefactor.normalize.blocks import Block


@dataclass(frozen=True)
class Recoding:
    """Works on each sample alone. The default changes nothing."""

    zeros_missing: bool = False

    def __call__(self, block: Block) -> Block:
        """The recoded block. The given one is not changed."""
        if self.zeros_missing:
            values = block.toarray() if sparse.issparse(block) else block
            return np.where(values == 0, np.nan, values)
        return block
