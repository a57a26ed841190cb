"""Stored work: versioned files, and what tells one piece of work from another."""
