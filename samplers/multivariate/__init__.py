"""Kernels for several outcomes, each with its own selection rule (Li 2014)."""
