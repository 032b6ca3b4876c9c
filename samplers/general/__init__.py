"""Kernels and moves that serve any model function."""
