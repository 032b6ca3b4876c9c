"""The zoo: one module for each model."""
