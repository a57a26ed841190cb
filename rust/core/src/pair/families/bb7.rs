//! The BB7 (Joe-Clayton) copula: Joe's generator at y = ln(1 + t) / δ.

use std::sync::Arc;

use super::archimedean::{self, Archimedean, Generator, Place};
use super::gumbel::upper_tail;
use super::joe::{Joe, rough_theta};
use crate::math::lanes::{Simd, V};
use crate::pair::family::{Axis, Family};
use crate::pair::formulas::Unit;

pub static FAMILY: Family = Family {
    name: "bb7",
    range: "(theta, delta), with theta from 1 to 100 and delta from 0 to 100",
    admits: |p| matches!(p, [1.0..=100.0, 0.0..=100.0]),
    tau: |p| archimedean::tau(&Bb7::new(p)),
    tails: |p| [0.5f64.powf(1.0 / p[1].abs()), upper_tail(p[0])],
    axes: &[Axis::log(1.0, 6.0), Axis::log_1p(0.01, 25.0)],
    starts: |tau| vec![vec![rough_theta(0.75 * tau), 1.2 * tau / (1.0 - tau)]],
    kernel: |p| Arc::new(Archimedean::new(Bb7::new(p))),
    ..super::bb1::FAMILY
};

struct Bb7 {
    joe: Joe,
    delta: f64,
    log_delta: f64,
}

impl Bb7 {
    fn new(parameters: &[f64]) -> Self {
        let delta = parameters[1].max(super::NEGLIGIBLE_THETA);
        Self { joe: Joe::new(parameters[0]), delta, log_delta: delta.ln() }
    }
}

impl Generator for Bb7 {
    #[inline(always)]
    fn of_unit<S: Simd>(&self, u: Unit<S>) -> Place<S> {
        let at = self.joe.of_unit(u);
        Place { s: at.y.mul_add(self.delta, (at.log_y + self.log_delta).ln_rise()), ..at }
    }

    #[inline(always)]
    fn of_log<S: Simd>(&self, s: V<S>) -> Place<S> {
        Place::new(s, s.ln_softplus() - self.log_delta)
    }

    #[inline(always)]
    fn log_value<S: Simd>(&self, at: Place<S>) -> V<S> {
        self.joe.log_value(at)
    }

    #[inline(always)]
    fn log_slope<S: Simd>(&self, at: Place<S>) -> V<S> {
        at.y.mul_add(-self.delta, self.joe.log_slope(at) - self.log_delta)
    }

    #[inline(always)]
    fn log_bend<S: Simd>(&self, at: Place<S>) -> V<S> {
        at.y.mul_add(-self.delta, (self.joe.log_bend(at) - self.log_delta).softplus())
    }

    #[inline(always)]
    fn fall<S: Simd>(&self, at: Place<S>, x: V<S>) -> V<S> {
        let share = at.y.mul_add(-self.delta, x);
        self.joe.fall(at, share.ln_softplus() - self.log_delta) + share.softplus()
    }
}
