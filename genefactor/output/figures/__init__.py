"""Figures in matplotlib. Only `content`, which the report shares, can be imported without it."""
