"""Strategies, which decide where to evaluate next, and the parts that they are made of."""
