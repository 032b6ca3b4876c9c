"""The parts from which a model with one selection rule is assembled."""
