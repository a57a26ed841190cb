"""The ``vineda`` command."""

import click

from vineda import __version__
from vineda._cli.campaign import ask, tell
from vineda._cli.run import run
from vineda._cli.studies import merge, reproduce, study


@click.group(
    commands=[run, ask, tell, study, merge, reproduce],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="vineda")
def main() -> None:
    """Black-box optimisation with copula and vine Estimation of Distribution Algorithms."""
