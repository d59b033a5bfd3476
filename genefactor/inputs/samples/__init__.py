"""Sample sheets, and how their ids are matched to a matrix's."""
