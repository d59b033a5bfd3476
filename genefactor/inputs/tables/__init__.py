"""Delimited text and worksheets: their cells, header, columns and numbers."""
