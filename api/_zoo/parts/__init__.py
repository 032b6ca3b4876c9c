"""What several entries share: the general defaults, and the parts of each family."""
