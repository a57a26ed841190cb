"""``vineda ask`` and ``vineda tell``."""

import io
import json

import pandas as pd
import pytest
from click.testing import CliRunner

from vineda._cli import main


def shell(*words):
    done = CliRunner().invoke(main, list(map(str, words)))
    assert done.exit_code == 0, done.output
    return done.stdout


@pytest.mark.parametrize("keeps_one_sheet", [False, True])
def test_a_campaign_with_rounded_points(keeps_one_sheet, tmp_path):
    (problem := tmp_path / "lab.toml").write_text(
        'seed = 1\nsense = "max"\n'
        "[variables]\nheat = { real = [20, 90], step = 1 }\nacid = [4, 9]\n"
        'salt = ["none", "some"]\ngrams = { real = [0, 5], when = { salt = "some" } }\n'
    )
    days = []
    for _ in range(7):
        table = pd.read_csv(io.StringIO(shell("ask", problem, "-n", 6))).round(1)
        assert len(shell("ask", problem, "--pending").splitlines()) == 7
        misses = (
            (table.heat - 70) ** 2 / 100 + (table.acid - 5) ** 2 + (table.grams.fillna(0) - 1) ** 2
        )
        days = [*days[: 99 * keeps_one_sheet], table.assign(value=9 - misses)]
        pd.concat(days).to_csv(tmp_path / "day.csv", index=False, sep=";", decimal=",")
        best = json.loads(shell("tell", problem, tmp_path / "day.csv", "--json"))
    assert (best["nfev"], best["params"]["salt"], best["fun"] > 8.7) == (42, "some", True)
    assert json.loads(shell("tell", problem, tmp_path / "day.csv", "--json")) == best


def test_rows_that_are_told_again(tmp_path):
    (problem := tmp_path / "lab.toml").write_text("[variables]\nacid = [0, 9]\n")

    def tell(*rows):
        (sheet := tmp_path / "day.csv").write_text("\n".join(["acid,value", *rows, ""]))
        return CliRunner().invoke(main, ["tell", str(problem), str(sheet)]).stderr

    assert tell("0.12345678901234566,87", "2,failed") == "Took 2 new of 2 rows.\n"
    # A spreadsheet keeps 15 digits.
    assert tell("0.123456789012346,87", "2,failed") == "Took 0 new of 2 rows.\n"
    assert tell("0.123456789012346,87", "2,0") == "Took 1 new of 2 rows.\n"
    assert "had the value 87 and now has 8.7. Both count" in tell("0.123456789012346,8.7", "2,0")
