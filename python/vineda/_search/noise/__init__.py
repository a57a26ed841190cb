"""Noise: noticing it, searching in spite of it, and measuring the answer."""
