"""The five EDAs, the default and pycma on BBOB: the ECDF plot, the table and the tests of a paper.

It needs the extras coco and plot, and pycma (pip install cma). The same command resumes.

    python bbob_paper.py --dims 2 5 --instances 5

On a job array, give each job its shard, and then merge and report:

    python bbob_paper.py --shard $SLURM_ARRAY_TASK_ID 100 --store $SLURM_ARRAY_TASK_ID.sqlite
    vineda merge [0-9]*.sqlite --store bbob.sqlite
    python bbob_paper.py
"""

import argparse

import numpy as np

import vineda
from vineda import experiments, parts, plots


def ipop_cma_es(fun, bounds, max_evals, seed):
    """The study ends this loop at the budget or the target."""
    import cma

    low, high = np.transpose(bounds)
    rng = np.random.default_rng(seed)
    options = {"bounds": [low, high], "verbose": -9, "seed": seed}
    options["popsize"] = 4 + int(3 * np.log(len(bounds)))
    while True:
        search = cma.CMAEvolutionStrategy(rng.uniform(low, high), (high - low).mean() / 5, options)
        while not search.stop():
            points = search.ask()
            search.tell(points, fun(points).tolist())
        options |= {"popsize": 2 * options["popsize"], "seed": int(rng.integers(1, 2**31))}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--functions", type=int, nargs="+", default=range(1, 25))
    parser.add_argument("--dims", type=int, nargs="+", default=[5])
    parser.add_argument("--instances", type=int, default=15)
    parser.add_argument("--budget", type=int, default=2000, help="evaluations per variable")
    parser.add_argument("--workers", type=int, default=-1)
    parser.add_argument("--store", default="bbob.sqlite")
    parser.add_argument("--shard", type=int, nargs=2, metavar=("K", "N"))
    args = parser.parse_args()

    edas = vineda.UMDA, vineda.GCEDA, vineda.CVEDA, vineda.DVEDA, vineda.RVEDA
    algorithms = {eda.__name__: eda(restarts=parts.Restarts()) for eda in edas}
    algorithms |= {"default": "auto", "IPOP-CMA-ES": experiments.External(ipop_cma_es)}
    problems = experiments.suite(
        "bbob",
        functions=args.functions,
        dims=args.dims,
        instances=range(1, args.instances + 1),
        budget=args.budget,
    )
    results = experiments.run(
        algorithms, problems, runs=1, path=args.store, workers=args.workers, shard=args.shard
    )
    if args.shard:
        return

    plots.ecdf(results).figure.savefig("ecdf.png", dpi=150)
    table = results.table("median")
    table.to_latex("table.tex")
    print(table, results.ranks("median"), results.pairwise("median"), sep="\n\n")
    if len(table) > 1:
        print(f"\nFriedman's test: p = {results.friedman('median').pvalue:.2g}")


if __name__ == "__main__":
    main()
