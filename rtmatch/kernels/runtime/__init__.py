"""Pointers, vector registers and compilation: the machinery under the kernels' mathematics."""
