"""From formulas and a table to arrays, on the fitted rows or on new ones."""
