"""The local search of a fit: Gauss-Newton steps in a trust region."""
