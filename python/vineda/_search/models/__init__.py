"""Search distributions."""
