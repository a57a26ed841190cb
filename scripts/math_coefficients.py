"""Regenerate rust/core/src/math/coefficients.rs.

Run ``python scripts/math_coefficients.py && cargo fmt``. Each fit is a weighted least-squares
fit at Chebyshev nodes in 80-digit arithmetic, which comes close to the minimax one.
"""

from collections.abc import Callable
from pathlib import Path

import mpmath as mp

mp.mp.dps = 80
TARGET = Path(__file__).parents[1] / "rust/core/src/math/coefficients.rs"
Function = Callable[[mp.mpf], mp.mpf]


def nodes(low: float, high: float) -> list[mp.mpf]:
    return [low + (high - low) * (1 - mp.cospi((k + mp.mpf(0.5)) / 120)) / 2 for k in range(120)]


def fit(f: Function, xs: list[mp.mpf], p: int, q: int) -> tuple[list[float], list[float]]:
    """Fit degree p over degree q for relative error, by Sanathanan-Koerner iteration."""
    ys = [f(x) for x in xs]
    below = [mp.mpf(1)]
    for _ in range(6 if q else 1):
        scale = [1 / mp.polyval(below[::-1], x) for x in xs]
        rows = [
            [w * x**k / y for k in range(p + 1)] + [-w * x**k for k in range(1, q + 1)]
            for x, y, w in zip(xs, ys, scale, strict=True)
        ]
        solution = list(mp.qr_solve(mp.matrix(rows), mp.matrix(scale))[0])
        above, below = solution[: p + 1], [mp.mpf(1), *solution[p + 1 :]]
    error = max(
        abs(mp.polyval(above[::-1], x) / mp.polyval(below[::-1], x) / y - 1)
        for x, y in zip(xs, ys, strict=True)
    )
    print(f"degree {p}/{q}: relative error {float(error):.1e}")
    return [float(c) for c in above], [float(c) for c in below]


def scaled_tail(x: mp.mpf) -> mp.mpf:
    return mp.ncdf(-x) * mp.exp(x * x / 2)


def quantile_ratio(s: mp.mpf) -> mp.mpf:
    t = s + mp.sqrt(2 * mp.log(2))
    return mp.findroot(lambda z: mp.log(mp.ncdf(-z)) + t * t / 2, s) / s


def central_ratio(a: mp.mpf) -> mp.mpf:
    centred = mp.sqrt(1 - a)
    return mp.sqrt(2) * mp.erfinv(centred) / centred


def main() -> None:
    exp, _ = fit(lambda r: (mp.expm1(r) - r) / r**2, nodes(-0.3466, 0.3466), 10, 0)
    log, _ = fit(lambda z: (2 * mp.atanh(z**0.5) / z**0.5 - 2) / z, nodes(0, 0.02944), 6, 0)
    wide = [mp.expm1(y) for y in nodes(0, 3.7)]
    tail = fit(scaled_tail, wide, 9, 10)
    quantile = fit(quantile_ratio, wide, 11, 11)
    with mp.workdps(120):
        central = fit(central_ratio, [mp.exp(y) for y in nodes(-6.91, 0)], 18, 18)
    tables = [
        ("EXP", "(eʳ − 1 − r) / r² for |r| ≤ ln(2) / 2.", exp),
        ("LOG", "(2 atanh(s) / s − 2) / s², as a polynomial in s².", log),
        ("TAIL_ABOVE", "Numerator of Φ(−x) exp(x² / 2) on [0, 39].", tail[0]),
        ("TAIL_BELOW", "Its denominator.", tail[1]),
        ("QUANTILE_ABOVE", "Numerator of −Φ⁻¹(p) / s, s = √(−2 ln p) − √(2 ln 2).", quantile[0]),
        ("QUANTILE_BELOW", "Its denominator.", quantile[1]),
        ("CENTRAL_ABOVE", "Numerator of Φ⁻¹(p) / (2p − 1), in 4p (1 − p) ≥ 0.001.", central[0]),
        ("CENTRAL_BELOW", "Its denominator.", central[1]),
    ]
    text = "//! Written by `scripts/math_coefficients.py`. Lowest power first.\n"
    for name, doc, values in tables:
        text += f"\n/// {doc}\npub const {name}: [f64; {len(values)}] = {values};\n"
    TARGET.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
