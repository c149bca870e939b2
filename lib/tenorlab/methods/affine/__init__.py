"""Models whose bond price is exp(A - B . state)."""
