"""Quasi-Newton SQP on difference quotients."""
