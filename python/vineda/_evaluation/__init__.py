"""Calls to the objective: here, in processes, on executors, or as outside programs."""
