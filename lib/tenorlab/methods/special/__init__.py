"""The methods of the models whose SDE does not determine their prices, or that fit a curve."""
