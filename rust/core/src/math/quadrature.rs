//! Quadrature on the unit interval.

use std::f64::consts::PI;

/// The `n` nodes and weights on [0, 1], by Newton's method on the Legendre polynomial.
pub fn gauss_legendre(n: usize) -> impl Iterator<Item = (f64, f64)> {
    let degree = n as f64;
    (0..n).map(move |index| {
        let mut x = (PI * (index as f64 + 0.75) / (degree + 0.5)).cos();
        let mut slope = 0.0;
        for _ in 0..6 {
            let (mut previous, mut value) = (1.0, x);
            for k in (2..=n).map(|k| k as f64) {
                (previous, value) =
                    (value, ((2.0 * k - 1.0) * x * value - (k - 1.0) * previous) / k);
            }
            slope = degree * (previous - x * value) / (1.0 - x * x);
            x -= value / slope;
        }
        ((1.0 - x) / 2.0, 1.0 / ((1.0 - x * x) * slope * slope))
    })
}

/// The integral over (0, 1) by the tanh-sinh rule, which copes with layers and powers at the ends.
pub fn integral(f: impl Fn(f64) -> f64) -> f64 {
    const STEP: f64 = 1.0 / 64.0;
    let term = |t: f64| {
        let x = 1.0 / (1.0 + (-PI * t.sinh()).exp());
        f(x) * x * (1.0 - x) * PI * t.cosh()
    };
    STEP * (-200..=200).map(|k| term(f64::from(k) * STEP)).sum::<f64>()
}
