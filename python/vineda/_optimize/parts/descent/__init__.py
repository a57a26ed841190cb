"""The local search: quasi-Newton and SQP steps on difference quotients."""
