"""The GDS matrix, and its recovery from a detector error model. Knows nothing of kernels."""
