"""Fits, and all that follows from one."""
