"""The mathematics of preparation, one block of samples at a time. No I/O."""
