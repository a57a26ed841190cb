//! The BB6 (Joe-Gumbel) copula: Joe's generator at y = t^(1/δ).

use std::sync::Arc;

use super::archimedean::{self, Archimedean, Generator, Place};
use super::gumbel::upper_tail;
use super::joe::{Joe, rough_theta};
use crate::math::lanes::{Simd, V};
use crate::math::logarithms::ln_or_floor;
use crate::pair::family::{Axis, Family};
use crate::pair::formulas::Unit;

pub static FAMILY: Family = Family {
    name: "bb6",
    range: "(theta, delta), each from 1 to 100",
    admits: |p| p.len() == 2 && p.iter().all(|value| (1.0..=100.0).contains(value)),
    tau: |p| archimedean::tau(&Bb6::new(p)),
    tails: |p| [0.0, upper_tail(p[0] * p[1])],
    axes: &[Axis::log(1.0, 6.0), Axis::log(1.0, 8.0)],
    starts: |tau| vec![vec![rough_theta(1.0 - (1.0 - tau).sqrt()), (1.0 - tau).powf(-0.5)]],
    kernel: |p| Arc::new(Archimedean::new(Bb6::new(p))),
    ..super::bb1::FAMILY
};

struct Bb6 {
    joe: Joe,
    delta: f64,
    log_delta: f64,
    /// ln(1 − 1/δ).
    log_rest: f64,
}

impl Bb6 {
    fn new(parameters: &[f64]) -> Self {
        let (joe, delta) = (Joe::new(parameters[0]), parameters[1]);
        Self { joe, delta, log_delta: delta.ln(), log_rest: ln_or_floor((delta - 1.0) / delta) }
    }
}

impl Generator for Bb6 {
    #[inline(always)]
    fn of_unit<S: Simd>(&self, u: Unit<S>) -> Place<S> {
        let at = self.joe.of_unit(u);
        Place { s: at.log_y * self.delta, ..at }
    }

    #[inline(always)]
    fn of_log<S: Simd>(&self, s: V<S>) -> Place<S> {
        Place::new(s, s * (1.0 / self.delta))
    }

    #[inline(always)]
    fn log_value<S: Simd>(&self, at: Place<S>) -> V<S> {
        self.joe.log_value(at)
    }

    #[inline(always)]
    fn log_slope<S: Simd>(&self, at: Place<S>) -> V<S> {
        self.joe.log_slope(at) + (at.log_y - at.s) - self.log_delta
    }

    #[inline(always)]
    fn log_bend<S: Simd>(&self, at: Place<S>) -> V<S> {
        let outer = self.joe.log_bend(at) + at.log_y - self.log_delta;
        outer.ln_add_exp(outer.constant(self.log_rest)) - at.s
    }

    #[inline(always)]
    fn fall<S: Simd>(&self, at: Place<S>, x: V<S>) -> V<S> {
        let growth = (x - at.s).softplus() * (1.0 / self.delta);
        growth.mul_add(self.delta - 1.0, self.joe.fall(at, at.log_y + growth.ln_exp_m1()))
    }
}
