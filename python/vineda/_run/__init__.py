"""Runs: ask and tell, the driver behind `minimize`, results and checkpoints."""
