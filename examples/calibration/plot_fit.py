"""Draws the best fit in evaluations.csv. Run it in this folder, after `vineda run problem.toml`.

data.csv is the model with 5% log-normal noise, at absorption 2.5, 3 stages, volume 12, and a
saturating clearance of 6.
"""

import csv
import subprocess
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

with open("evaluations.csv", encoding="utf-8") as log:
    rows = list(csv.DictReader(log))
values = np.array([float(row["value"] or "nan") for row in rows])
best = rows[np.nanargmin(values)]

# The program gives its curve at the times of any data file.
Path("best.in").write_text(Path("model.in").read_text().format(**best))
times = "hours,level\n" + "".join(f"{hours:.2f},1\n" for hours in np.arange(0, 16.01, 0.05))
command = ["awk", "-f", "model.awk", "best.in", "-"]
curve = np.loadtxt(subprocess.check_output(command, input=times, text=True).splitlines()[:-1])

figure, (fit, search) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
fit.plot(*np.loadtxt("data.csv", delimiter=",", skiprows=1).T, "o", label="data")
fit.plot(curve[:, 0], curve[:, 2], label=f"{best['stages']} stages, {best['kinetics']}")
fit.set(xlabel="hours", ylabel="concentration")
fit.legend()
search.plot(values, ".", markersize=2, color="0.6", label="each evaluation")
search.plot(np.fmin.accumulate(values), label="best so far")
search.set(xlabel="evaluations", ylabel="misfit", yscale="log")
search.legend(loc="upper right")
figure.savefig("calibration.png", dpi=100)
