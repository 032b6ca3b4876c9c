"""Kernels for the Heckman and two-part models, with normal or Student-t errors."""
