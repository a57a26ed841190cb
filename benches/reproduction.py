"""The CPU time of the paper's 62 rows, beside another release of vineda.

    python benches/reproduction.py /other/environment/bin/python [--runs 3]

Each release does the runs of its own ``vineda reproduce`` in one process with one thread, with the
same seeds. They take turns row by row, so that a change in the machine's load meets both.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from typing import Any


def serve(runs: int) -> None:
    """Answers each row number on standard input with that row's time and evaluations."""
    import vineda
    from vineda.experiments import _published

    vineda.set_num_threads(1)
    # The first release has no public rows, but every release has these two.
    cells = [_published.cell_of(row, 0) for row in _published.published_rows()]
    for line in sys.stdin:
        cell, start = cells[int(line)], time.process_time()
        evals = [cell.problem.solve(cell.method, seed).nfev for seed in range(runs)]
        print(json.dumps({"seconds": time.process_time() - start, "evals": evals}), flush=True)


def start(python: str, runs: int, *without: str) -> subprocess.Popen[str]:
    environment = {key: value for key, value in os.environ.items() if key not in without}
    return subprocess.Popen(
        [python, __file__, "--serve", "--runs", str(runs)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env={**environment, "OPENBLAS_NUM_THREADS": "1"},
    )


def ask(release: subprocess.Popen[str], index: int) -> dict[str, Any]:
    print(index, file=release.stdin, flush=True)
    answer = release.stdout.readline()
    if not answer:
        sys.exit(f"{release.args[0]} could not run row {index}")
    return json.loads(answer)


def compare(python: str, runs: int) -> None:
    from vineda.experiments import Table, published_rows

    groups: dict[str, list[list[dict[str, Any]]]] = {"all": [], "unchanged settings": []}
    with start(python, runs, "PYTHONPATH") as theirs, start(sys.executable, runs) as ours:
        for index, row in enumerate(published_rows()):
            pair, method = [ask(theirs, index), ask(ours, index)], row.method
            names = ["all", f"{type(method).__name__}, {method.margins} margins"]
            names += ["unchanged settings"] * (not getattr(method, "swap_rotated", False))
            for name in names:
                groups.setdefault(name, []).append(pair)
    table = Table()
    for name, pairs in groups.items():
        other, own = (sum(pair[k]["seconds"] for pair in pairs) for k in (0, 1))
        same = sum(a == b for x, y in pairs for a, b in zip(x["evals"], y["evals"], strict=True))
        table.append(
            {
                "rows": f"{name} ({len(pairs)})",
                "other_seconds": other,
                "seconds": own,
                "ratio": other / own,
                "runs_with_the_same_evals": f"{same}/{runs * len(pairs)}",
            }
        )
    print(table.to_markdown())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("python", nargs="?", help="the interpreter of the other release")
    parser.add_argument("--runs", type=int, default=3, help="per row; the paper has 30")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        return serve(options.runs)
    if not options.python or options.runs < 1:
        parser.error("give the other release's interpreter, and at least one run")
    compare(options.python, options.runs)


if __name__ == "__main__":
    main()
