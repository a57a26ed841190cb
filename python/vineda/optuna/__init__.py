"""The default optimiser as an Optuna sampler."""

from vineda._support.extras import require

require("optuna", "optuna")

from vineda.optuna._sampler import Sampler  # noqa: E402

__all__ = ["Sampler"]
