"""The `paper` and `kernel` methods: rank, estimate the noise, deconvolve each row, invert."""
