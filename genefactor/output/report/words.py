"""Words that the findings, the methods and the pages share."""

from collections.abc import Sequence

MEASURES = {"correlation": "correlation", "partial": "partial correlation"}


def listed(items: Sequence[str], last: str = " and ") -> str:
    """Such as "a, b and c"."""
    return last.join(filter(None, [", ".join(items[:-1]), items[-1]]))
