"""The order of the stages, and what a changed option makes stale."""
