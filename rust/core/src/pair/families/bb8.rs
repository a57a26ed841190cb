//! The BB8 (Joe-Frank) copula: Joe's generator at y = t + y₀, divided by δ, where
//! 1 − e^−y₀ = (1 − δ)^θ.

use std::sync::Arc;

use super::archimedean::{self, Archimedean, Generator, Place};
use super::gumbel::upper_tail;
use super::joe::Joe;
use crate::math::lanes::{Simd, V, apart, scalar};
use crate::math::logarithms::LOG_OF_ZERO;
use crate::pair::family::{Axis, Family};
use crate::pair::formulas::Unit;

pub static FAMILY: Family = Family {
    name: "bb8",
    range: "(theta, delta), with theta from 1 to 100 and delta from 0 to 1",
    admits: |p| matches!(p, [1.0..=100.0, 0.0..=1.0]),
    tau: |p| archimedean::tau(&Bb8::new(p)),
    tails: |p| [0.0, if p[1] == 1.0 { upper_tail(p[0]) } else { 0.0 }],
    // The likelihood is too steep at δ = 1 to search there, and that copula is Joe's.
    axes: &[Axis::log(1.0, 8.0), Axis::logit(0.01, 0.9999)],
    starts: |tau| vec![vec![1.0 + 4.0 * tau / (1.0 - tau), 0.8]],
    kernel: |p| Arc::new(Archimedean::new(Bb8::new(p))),
    ..super::bb1::FAMILY
};

struct Bb8 {
    joe: Joe,
    delta: f64,
    log_delta: f64,
    log_y0: f64,
    y0: f64,
    /// ln(1 − e^−y₀).
    log_rise: f64,
}

impl Bb8 {
    fn new(parameters: &[f64]) -> Self {
        let (theta, delta) = (parameters[0], parameters[1].max(super::NEGLIGIBLE_THETA));
        let log_rise = (theta * (-delta).ln_1p()).max(LOG_OF_ZERO);
        Self {
            joe: Joe::new(theta),
            delta,
            log_delta: delta.ln(),
            log_y0: scalar(log_rise, |x| Joe::of_log_rise(x).log_y),
            log_rise,
            y0: -scalar(log_rise, V::ln_1m_exp),
        }
    }

    /// ln(1 − δu).
    #[inline(never)]
    fn log_base<S: Simd>(&self, u: Unit<S>) -> V<S> {
        apart!(u.value(), {
            let (loss, base) = (
                u.value() * self.delta,
                u.complement().value().mul_add(self.delta, 1.0 - self.delta),
            );
            // What rounding took from a base near 1 comes back as a first-order term.
            base.ln() + ((1.0 - base - loss) / base).unless(base.less(0.5), 0.0)
        })
    }
}

impl Generator for Bb8 {
    #[inline(never)]
    fn of_unit<S: Simd>(&self, u: Unit<S>) -> Place<S> {
        apart!(u.value(), {
            let beyond = u.complement().value() * self.delta;
            let at = Joe::of_log_rise(self.log_base(u) * self.joe.theta);
            // y − y₀ would cancel near u = 1. This is 1 − ((1 − δ) / (1 − δu))^θ.
            let share =
                -((beyond / (1.0 - self.delta).max(1e-200)).ln_1p() * -self.joe.theta).exp_m1();
            Place { s: (at.log_rise + at.y + share.ln()).ln_softplus(), ..at }
        })
    }

    #[inline(always)]
    fn of_log<S: Simd>(&self, s: V<S>) -> Place<S> {
        Place::new(s, s.ln_add_exp(s.constant(self.log_y0)))
    }

    #[inline(never)]
    fn log_value<S: Simd>(&self, at: Place<S>) -> V<S> {
        apart!(at.s, {
            let inverse = 1.0 / self.joe.theta;
            let share =
                -((at.s.ln_rise() - (self.log_rise + self.y0)).softplus() * -inverse).exp_m1();
            let complement = (at.log_rise * inverse).exp() * share * (1.0 / self.delta);
            let direct = self.joe.log_value(at) - self.log_delta;
            direct.unless(complement.less(0.5), (-complement.min(0.5)).ln_1p())
        })
    }

    #[inline(always)]
    fn log_slope<S: Simd>(&self, at: Place<S>) -> V<S> {
        self.joe.log_slope(at) - self.log_delta
    }

    #[inline(always)]
    fn log_bend<S: Simd>(&self, at: Place<S>) -> V<S> {
        self.joe.log_bend(at)
    }

    #[inline(always)]
    fn fall<S: Simd>(&self, at: Place<S>, x: V<S>) -> V<S> {
        self.joe.fall(at, x)
    }

    /// With a ≤ b the two (1 − δ·)^θ, the sum's 1 − e^−y is w = (b (1 − a) + a − (1 − δ)^θ) e^y₀.
    #[inline(always)]
    fn logpdf<S: Simd>(&self, u: Unit<S>, v: Unit<S>) -> V<S> {
        let theta = self.joe.theta;
        let (x, y) = (self.log_base(u), self.log_base(v));
        let (a, b) = (x.min(y) * theta, x.max(y) * theta);
        let rest = -(a - b).exp() * (self.log_rise - a).min(0.0).exp_m1();
        let log_w = b + (rest - a.exp_m1()).ln() + self.y0;
        (x + y).mul_add(theta - 1.0, log_w * (1.0 / theta - 2.0))
            + (log_w.exp() + (theta - 1.0)).ln()
            + (self.log_delta + self.y0)
    }
}
