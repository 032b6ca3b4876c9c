"""Kernels for systems of equations (Chib, Greenberg and Jeliazkov 2009)."""
