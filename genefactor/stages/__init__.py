"""The steps of an analysis. They compute; `pipeline` decides which of them need to run."""
