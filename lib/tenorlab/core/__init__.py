"""What every model offers. It checks and broadcasts a call, and leaves the rest to a method."""
