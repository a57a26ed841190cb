//! Any Archimedean copula ψ(φ(u) + φ(v)), from its generator. φ spans far more than a float
//! does, so it is held as s = ln φ.

use crate::math::lanes::{Simd, V, scalar};
use crate::math::quadrature::integral;
use crate::math::root::root;
use crate::pair::formulas::{Formulas, Probability, Unit};

/// A place t = eˢ on the generator, with what its formulas share: an inner variable y(t), its
/// logarithm, and ln(1 − e^−y). What a family does not read is never computed.
#[derive(Clone, Copy)]
pub struct Place<S: Simd> {
    pub s: V<S>,
    pub y: V<S>,
    pub log_y: V<S>,
    pub log_rise: V<S>,
}

impl<S: Simd> Place<S> {
    #[inline(always)]
    pub fn new(s: V<S>, log_y: V<S>) -> Self {
        Self { s, y: log_y.exp(), log_y, log_rise: log_y.ln_rise() }
    }
}

/// Every method must be `#[inline(always)]`, or run `apart!`.
pub trait Generator: Send + Sync {
    /// The place of φ(u).
    fn of_unit<S: Simd>(&self, u: Unit<S>) -> Place<S>;
    fn of_log<S: Simd>(&self, s: V<S>) -> Place<S>;
    /// ln ψ.
    fn log_value<S: Simd>(&self, at: Place<S>) -> V<S>;
    /// ln(−ψ′).
    fn log_slope<S: Simd>(&self, at: Place<S>) -> V<S>;
    /// ln(−ψ″ / ψ′).
    fn log_bend<S: Simd>(&self, at: Place<S>) -> V<S>;
    /// ln ψ′(t) / ψ′(t + eˣ), which is −ln h. Inverting h needs its relative accuracy, so it is
    /// a sum of positive terms and no difference of slopes.
    fn fall<S: Simd>(&self, at: Place<S>, x: V<S>) -> V<S>;

    /// Fitting spends its time here, so a shorter formula is worth having.
    #[inline(always)]
    fn logpdf<S: Simd>(&self, u: Unit<S>, v: Unit<S>) -> V<S> {
        let (u, v) = (self.of_unit(u), self.of_unit(v));
        let sum = self.of_log(u.s.ln_add_exp(v.s));
        self.log_slope(sum) + self.log_bend(sum) - self.log_slope(u) - self.log_slope(v)
    }
}

pub struct Archimedean<G> {
    generator: G,
    /// The least and the greatest s of an argument.
    span: [f64; 2],
}

impl<G: Generator> Archimedean<G> {
    pub fn new(generator: G) -> Self {
        let end = |reflected| scalar(0.0, |zero| generator.of_unit(Unit::new(zero, reflected)).s);
        Self { span: [end(true), end(false)], generator }
    }
}

/// τ = 1 + 4 ∫ φ / φ′ (Genest and MacKay, 1986).
pub fn tau(generator: &impl Generator) -> f64 {
    let ratio = |u| {
        let at = generator.of_unit(Unit::new(u, false));
        (at.s + generator.log_slope(at)).exp()
    };
    (1.0 - 4.0 * integral(|u| scalar(u, ratio))).max(0.0)
}

impl<G: Generator> Formulas for Archimedean<G> {
    #[inline(always)]
    fn cdf<S: Simd>(&self, u: Unit<S>, v: Unit<S>, _: bool) -> V<S> {
        let g = &self.generator;
        g.log_value(g.of_log(g.of_unit(u).s.ln_add_exp(g.of_unit(v).s))).exp()
    }

    #[inline(always)]
    fn logpdf<S: Simd>(&self, u: Unit<S>, v: Unit<S>) -> V<S> {
        self.generator.logpdf(u, v)
    }

    #[inline(always)]
    fn h<S: Simd>(&self, u: Unit<S>, v: Unit<S>) -> Probability<S> {
        let g = &self.generator;
        Probability::Log(-g.fall(g.of_unit(v), g.of_unit(u).s))
    }

    #[inline(always)]
    fn h_inverse<S: Simd>(&self, p: Unit<S>, v: Unit<S>) -> Probability<S> {
        let g = &self.generator;
        let (goal, v) = ((-p.ln()).ln(), g.of_unit(v));
        let s = root(
            goal - g.log_bend(v),
            self.span,
            #[inline(always)]
            |x| {
                let log_fall = g.fall(v, x).max(1e-300).ln();
                (log_fall - goal, (x + g.log_bend(g.of_log(x.ln_add_exp(v.s))) - log_fall).exp())
            },
        );
        Probability::Log(g.log_value(g.of_log(s)))
    }
}
