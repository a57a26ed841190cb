//! The Frank copula. A negative θ is the positive one with v reflected.

use std::f64::consts::PI;
use std::sync::Arc;

use crate::math::lanes::{Simd, V};
use crate::pair::family::{Axis, Family};
use crate::pair::formulas::{Formulas, Probability, Unit};

pub static FAMILY: Family = Family {
    name: "frank",
    rotates: false,
    range: "from -10000 to 10000",
    admits: |p| matches!(p, [-1e4..=1e4]),
    tau: |p| tau(p[0].abs()).copysign(p[0]),
    tails: |_| [0.0; 2],
    from_tau: Some(|tau| from_tau(tau.abs()).copysign(tau)),
    max_tau: super::ARCHIMEDEAN_MAX_TAU,
    estimate_df: None,
    exchanged: None,
    axes: &[Axis {
        low: -35.0,
        high: 35.0,
        to_scale: |theta| (theta / 6.0).asinh(),
        from_scale: |x| 6.0 * x.sinh(),
    }],
    starts: |tau| vec![vec![from_tau(tau.abs()).copysign(tau)]],
    kernel: |p| {
        let signed = p[0];
        let theta = signed.abs().max(super::NEGLIGIBLE_THETA);
        Arc::new(Frank { theta, negative: signed < 0.0, total: -(-theta).exp_m1() })
    },
};

/// τ = 1 − 4 (1 − D₁(θ)) / θ, with the Debye function from its two series.
fn tau(theta: f64) -> f64 {
    const BERNOULLI: [f64; 7] =
        [1. / 6., -1. / 30., 1. / 42., -1. / 30., 5. / 66., -691. / 2730., 7. / 6.];
    if theta < 0.75 {
        let (mut power, mut sum) = (2.0 * theta, 0.0);
        for (index, bernoulli) in BERNOULLI.iter().enumerate() {
            let odd = 2.0 * index as f64 + 3.0;
            sum += bernoulli * power / odd;
            power *= theta * theta / (odd * (odd + 1.0));
        }
        return sum;
    }
    let (decay, mut power, mut rest) = ((-theta).exp(), 1.0, 0.0);
    for k in (1..=(40.0 / theta).ceil() as u32).map(f64::from) {
        power *= decay;
        rest += power * (theta + 1.0 / k) / k;
    }
    1.0 - 4.0 / theta + 4.0 * (PI * PI / 6.0 - rest) / (theta * theta)
}

/// Newton's method. τ(θ) is concave, so it climbs from the tangent at zero without overshooting.
fn from_tau(goal: f64) -> f64 {
    let mut theta = 9.0 * goal;
    if goal < 1e-4 {
        return theta * (1.0 + 0.01 * theta * theta);
    }
    for _ in 0..60 {
        let value = tau(theta);
        let slope = (4.0 * (0.5 / (0.5 * theta).tanh() - 1.0 / theta) - 2.0 * value) / theta;
        let step = (goal - value) / slope;
        theta += step;
        if step.abs() < 1e-9 * theta {
            break;
        }
    }
    theta
}

struct Frank {
    theta: f64,
    negative: bool,
    /// 1 − e^−θ.
    total: f64,
}

impl Frank {
    #[inline(always)]
    fn oriented<S: Simd>(&self, v: Unit<S>) -> V<S> {
        if self.negative { 1.0 - v.value() } else { v.value() }
    }

    /// 1 − e^(−θx).
    #[inline(always)]
    fn rise<S: Simd>(&self, x: V<S>) -> V<S> {
        -(x * -self.theta).exp_m1()
    }

    /// e^(θ·low) (rise(1) − rise(low) rise(high)), as a sum of positive terms.
    #[inline(always)]
    fn denominator<S: Simd>(&self, low: V<S>, high: V<S>) -> V<S> {
        ((low - high) * self.theta).exp().mul_add(self.rise(low), self.rise(1.0 - low))
    }
}

impl Formulas for Frank {
    #[inline(always)]
    fn cdf<S: Simd>(&self, u: Unit<S>, v: Unit<S>, _: bool) -> V<S> {
        let (u, v) = (u.value(), self.oriented(v));
        let (low, high) = (u.min(v), u.max(v));
        let ratio = self.rise(low) * self.rise(high) / self.denominator(low, high);
        let positive = ratio.ln_1p_scaled(low * self.theta) * (1.0 / self.theta);
        if self.negative { u - positive } else { positive }
    }

    #[inline(always)]
    fn logpdf<S: Simd>(&self, u: Unit<S>, v: Unit<S>) -> V<S> {
        let (u, v) = (u.value(), self.oriented(v));
        let below = self.denominator(u.min(v), u.max(v));
        (u - v).abs().mul_add(-self.theta, (self.theta * self.total / (below * below)).ln())
    }

    #[inline(always)]
    fn h<S: Simd>(&self, u: Unit<S>, v: Unit<S>) -> Probability<S> {
        let (u, v) = (u.value(), self.oriented(v));
        let rise = self.rise(u);
        Probability::Plain(rise / ((v - u) * self.theta).exp().mul_add(self.rise(1.0 - u), rise))
    }

    #[inline(always)]
    fn h_inverse<S: Simd>(&self, p: Unit<S>, v: Unit<S>) -> Probability<S> {
        let (p, v) = (p.value(), self.oriented(v));
        let ratio = p * self.total / ((v - 1.0) * self.theta).exp().mul_add(p, 1.0 - p);
        Probability::Plain(ratio.ln_1p_scaled(v * self.theta) * (1.0 / self.theta))
    }
}
