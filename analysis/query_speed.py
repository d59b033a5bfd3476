"""How long does a query take from the command line?

    python -m analysis.query_speed OUT GENE...

The yardstick is a fresh Python that only imports the libraries that any answer needs.
"""

import sys

from analysis.timing import cost_of
from analysis.verdict import at_most, verdict

ROUNDS = 5


def main() -> int:
    query = "-m", "genefactor", "query", *sys.argv[1:]
    imports = "-c", "import pandas, scipy.sparse, scipy.special, zarr"
    rounds = [
        [cost_of(sys.executable, *each).seconds for each in (query, imports)] for _ in range(ROUNDS)
    ]
    whole, least = map(min, zip(*rounds, strict=True))
    print(f"The query takes {whole / least:.1f} times as long as those imports.")
    return verdict(at_most("seconds", whole, 3))


if __name__ == "__main__":
    sys.exit(main())
