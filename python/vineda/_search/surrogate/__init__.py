"""Strategies for few evaluations, which model the objective itself."""
