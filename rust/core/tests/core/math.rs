//! The vector functions against libm, on every instruction set that this machine has.

use proptest::prelude::*;
use vineda_core::dispatched;
use vineda_core::math::dispatch::{levels, set_level};
use vineda_core::math::lanes::V;
use vineda_core::math::maximize::maximize;
use vineda_core::math::quadrature::gauss_legendre;
use vineda_core::math::student::StudentT;

dispatched! {
    fn evaluate(simd, function: &'a str, x: f64) -> f64 {
        let x = V::splat(simd, x);
        let y = match function {
            "exp" => x.exp(),
            "exp_m1" => x.exp_m1(),
            "ln" => x.ln(),
            "ln_1p" => x.ln_1p(),
            "cdf" => x.normal_cdf(),
            "quantile" => x.normal_quantile(),
            "quick" => x.quick_normal_quantile(),
            "cauchy" => StudentT::new(1.0).quantile(x),
            _ => unreachable!(),
        };
        y.lanes()[V::<S>::LANES - 1]
    }
}

/// The worst error over the instruction sets, in units of ε · `scale`.
fn error(function: &str, x: f64, exact: f64, scale: f64) -> f64 {
    static LEVEL: std::sync::Mutex<()> = std::sync::Mutex::new(());
    let _held = LEVEL.lock();
    let errors = levels().into_iter().map(|level| {
        assert!(set_level(level));
        (evaluate(function, x) - exact).abs() / (f64::EPSILON * scale.abs())
    });
    errors.map(f64::abs).max_by(f64::total_cmp).unwrap()
}

fn powers(low: f64, high: f64) -> impl Strategy<Value = f64> {
    (low..high).prop_map(|power| 10f64.powf(power))
}

fn normal_cdf(z: f64) -> f64 {
    libm::erfc(-z / std::f64::consts::SQRT_2) / 2.0
}

proptest! {
    #![proptest_config(crate::seeded(1, 2000))]

    #[test]
    fn exponentials(size in powers(-18.0, 2.84), negative: bool) {
        let x = if negative { -size } else { size };
        prop_assert!(error("exp", x, libm::exp(x), libm::exp(x)) <= 1.0);
        prop_assert!(error("exp_m1", x, libm::expm1(x), libm::expm1(x)) <= 2.0);
    }

    #[test]
    fn logarithms(x in prop_oneof![powers(-300.0, 300.0), powers(-1.0, 1.0)]) {
        prop_assert!(error("ln", x, libm::log(x), libm::log(x)) <= 2.0);
        let y = if x < 1.0 { -x } else { x.recip() };
        prop_assert!(error("ln_1p", y, libm::log1p(y), libm::log1p(y)) <= 3.0);
    }

    #[test]
    fn normal_distribution(z in -21.0..0.0) {
        // Rounding z² costs z² ulps, here and in the reference.
        let p = normal_cdf(z);
        prop_assert!(error("cdf", z, p, p) <= 6.0 + 2.0 * z * z);
        prop_assert!(error("cdf", -z, 1.0 - p, 1.0) <= 2.0);
        prop_assert!(error("quantile", p, z, z.min(-1.0)) <= 8.0);
        prop_assert!(error("quick", p, z, z.min(-1.0)) <= 8.0);
    }

    #[test]
    fn cauchy_quantile(p in prop_oneof![powers(-100.0, -0.31), powers(-3.0, -0.31)]) {
        let exact = -libm::tan(std::f64::consts::PI * p).recip();
        prop_assert!(error("cauchy", p, exact, exact.min(-1.0)) <= 20.0 - 4.0 * p.ln());
    }

    #[test]
    fn maximize_finds_a_skewed_peak_or_the_nearest_end(peak in powers(-2.0, 0.5)) {
        let found = maximize(|x| Ok(peak * x.ln() - x), [0.04, 0.15, 0.35], 1.0).unwrap();
        prop_assert!((found / peak.clamp(0.04, 1.0) - 1.0).abs() < 0.01);
    }
}

#[test]
fn gauss_legendre_is_exact_to_its_degree() {
    let integral: f64 = gauss_legendre(16).map(|(x, weight)| weight * x.powi(31)).sum();
    assert!((integral - 1.0 / 32.0).abs() < 1e-15);
}
