"""Each stage in an output folder: what it is made from, and what it stores."""
