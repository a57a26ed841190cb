"""The one record of a run: what was asked for, what came back, and views of both."""
