"""Ways to price a model, one to a file. `choose` picks among them."""
