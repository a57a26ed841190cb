//! Tawn's asymmetric logistic copula, exp(−ℓ) with ℓ = (1 − ψ₁) x + (1 − ψ₂) y + A, where
//! A = ((ψ₁x)^θ + (ψ₂y)^θ)^(1/θ), x = −ln u and y = −ln v. At ψ₁ = ψ₂ = 1 it is Gumbel's.

use std::sync::Arc;

use crate::math::lanes::{Simd, V, apart};
use crate::math::logarithms::ln_or_floor;
use crate::math::quadrature::integral;
use crate::math::root::root;
use crate::pair::family::{Axis, Family};
use crate::pair::formulas::{Formulas, Probability, Unit};

pub static FAMILY: Family = Family {
    name: "tawn",
    range: "(theta, psi1, psi2), with theta from 1 to 100 and each psi from 0 to 1",
    admits: |p| matches!(p, [1.0..=100.0, 0.0..=1.0, 0.0..=1.0]),
    tau: |p| Tawn::new(p).tau(),
    tails: |p| {
        let Tawn { theta, psi: [a, b], .. } = Tawn::new(p);
        let (low, high) = (a.min(b), a.max(b));
        [0.0, (low - high * ((low / high).powf(theta).ln_1p() / theta).exp_m1()).max(0.0)]
    },
    exchanged: Some(|p| vec![p[0], p[2], p[1]]),
    axes: &[Axis::log(1.0, 60.0), Axis::log(0.05, 1.0), Axis::log(0.05, 1.0)],
    starts: |tau| {
        let (theta, psi) = (1.1 + 1.5 * tau / (1.0 - tau), 0.3 + 0.7 * tau);
        vec![vec![theta, 1.0, psi], vec![theta, psi, 1.0]]
    },
    kernel: |p| Arc::new(Tawn::new(p)),
    ..super::bb1::FAMILY
};

/// The range of ln x.
const SPAN: [f64; 2] = [-231.0, 5.45];

struct Tawn {
    theta: f64,
    psi: [f64; 2],
    /// ln((θ − 1) ψ₁ ψ₂).
    log_coupling: f64,
}

impl Tawn {
    fn new(parameters: &[f64]) -> Self {
        let theta = parameters[0];
        let psi = [parameters[1], parameters[2]].map(|psi| psi.max(super::NEGLIGIBLE_THETA));
        Self { theta, psi, log_coupling: ln_or_floor((theta - 1.0) * psi[0] * psi[1]) }
    }

    /// An extreme-value copula's τ, −∫ ℓ_xy / ℓ along x + y = 1, in w = (ψ₁x / A)^θ.
    fn tau(&self) -> f64 {
        let part = |w: f64, psi: f64| (1.0 / psi - 1.0) * w.powf(1.0 / self.theta);
        (1.0 - 1.0 / self.theta)
            * integral(|w| 1.0 / (1.0 + part(w, self.psi[0]) + part(1.0 - w, self.psi[1])))
    }

    /// ln(A / ψ₁x) and ln(A / ψ₂y).
    #[inline(never)]
    fn excesses<S: Simd>(&self, x: V<S>, y: V<S>) -> [V<S>; 2] {
        apart!(x, {
            let log_ratio = (x * self.psi[0] / (y * self.psi[1])).ln();
            let common = (log_ratio.abs() * -self.theta).exp().ln_1p() * (1.0 / self.theta);
            [common - log_ratio.min(0.0), common + log_ratio.max(0.0)]
        })
    }

    /// ln ℓ_x for side 0, or ln ℓ_y for side 1.
    #[inline(never)]
    fn log_partial<S: Simd>(&self, side: usize, excess: V<S>) -> V<S> {
        apart!(excess, {
            let (psi, power) = (self.psi[side], excess * (1.0 - self.theta));
            if psi == 1.0 {
                return power;
            }
            let loss = power.exp_m1() * psi;
            loss.max(-0.5).ln_1p().unless(loss.less(-0.5), power.exp().mul_add(psi, 1.0 - psi).ln())
        })
    }

    /// ℓ − y.
    #[inline(always)]
    fn gap<S: Simd>(&self, x: V<S>, y: V<S>, excess: V<S>) -> V<S> {
        x.mul_add(1.0 - self.psi[0], y * self.psi[1] * excess.exp_m1())
    }
}

impl Formulas for Tawn {
    #[inline(always)]
    fn cdf<S: Simd>(&self, u: Unit<S>, v: Unit<S>, _: bool) -> V<S> {
        let (x, y) = (-u.ln(), -v.ln());
        (-y - self.gap(x, y, self.excesses(x, y)[1])).exp()
    }

    #[inline(always)]
    fn logpdf<S: Simd>(&self, u: Unit<S>, v: Unit<S>) -> V<S> {
        let (x, y) = (-u.ln(), -v.ln());
        let [a, b] = self.excesses(x, y);
        let log_norm = (y * self.psi[1]).ln() + b;
        let mixed = (a + b).mul_add(1.0 - self.theta, self.log_coupling - log_norm);
        (self.log_partial(0, a) + self.log_partial(1, b)).ln_add_exp(mixed) + x - self.gap(x, y, b)
    }

    #[inline(always)]
    fn h<S: Simd>(&self, u: Unit<S>, v: Unit<S>) -> Probability<S> {
        let (x, y) = (-u.ln(), -v.ln());
        let excess = self.excesses(x, y)[1];
        Probability::Log(self.log_partial(1, excess) - self.gap(x, y, excess))
    }

    #[inline(always)]
    fn h_inverse<S: Simd>(&self, p: Unit<S>, v: Unit<S>) -> Probability<S> {
        let (goal, y) = ((-p.ln()).ln(), -v.ln());
        let ([first, second], slope) = (self.psi, self.theta - 1.0);
        // Where either term of −ln h, to first order, would reach the goal alone.
        let coupled = (goal - ((y + slope) * (second / self.theta)).ln()) * (1.0 / self.theta);
        let start = (coupled + (y * (second / first)).ln()).min(goal - ln_or_floor(1.0 - first));
        let log_x = root(
            start,
            SPAN,
            #[inline(always)]
            |log_x| {
                let x = log_x.exp();
                let [a, b] = self.excesses(x, y);
                let log_partial = self.log_partial(1, b);
                let fall = (self.gap(x, y, b) - log_partial).max(1e-300);
                let by_excess =
                    (b * -slope - log_partial).exp().mul_add(slope, y * b.exp()) * second;
                let rate = x.mul_add(1.0 - first, by_excess * (a * -self.theta).exp());
                (fall.ln() - goal, rate / fall)
            },
        );
        Probability::Log(-log_x.exp())
    }
}
