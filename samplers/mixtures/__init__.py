"""Kernels for errors that are a mixture of normals (van Hasselt 2007)."""
