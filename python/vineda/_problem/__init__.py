"""Where a search may go: kinds of variable, bounds, scales and constraints."""
