import numpy as np

from genefactor.gene_sets import GeneSets
from genefactor.stages.enrich.stage import enrich


def enrich_modules(collection, labels, **options):
    """Test the modules that `labels` numbers, with 0 for none."""
    scores = np.empty((0, labels.max()))
    return enrich(collection, GeneSets.from_labels("module", labels, scores), **options)
