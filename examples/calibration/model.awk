# A drug's concentration in the blood after one dose. It passes through a chain of stages in the gut,
# and is cleared at a rate that is either linear in the concentration or saturates.
#
#   awk -f model.awk model.in data.csv
#
# prints the model beside each measurement, and then the sum of squared log errors.

BEGIN { FS = " *[=,] *"; DOSE = 100; HALF_SATURATION = 2; STEP = 0.05 }

NR == FNR { setting[$1] = $2; gut[1] = DOSE; next }

FNR > 1 {
    for (; steps * STEP < $1 - STEP / 2; steps++) advance()
    level = blood / setting["volume"]
    misfit += log((level + 0.01) / ($2 + 0.01)) ^ 2
    print $1, $2, level
}

END { printf "%.12g\n", misfit }

function advance(    k, moved, inflow, rate) {
    for (k = 1; k <= setting["stages"] + 0; k++) {
        moved = gut[k] * (1 - exp(-setting["absorption"] * STEP))
        gut[k] += inflow - moved
        inflow = moved
    }
    rate = setting["clearance"] / setting["volume"]
    if (setting["kinetics"] == "saturating") rate /= 1 + blood / setting["volume"] / HALF_SATURATION
    blood = blood * exp(-rate * STEP) + inflow
}
