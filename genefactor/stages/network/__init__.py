"""From draws to edges, modules and eigengenes."""
