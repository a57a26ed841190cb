//! Student's t copula, in quantiles divided by √df.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::elliptical;
use crate::error::Result;
use crate::math::dispatch::dispatched;
use crate::math::lanes::{Simd, V, map_lanes};
use crate::math::maximize::maximize;
use crate::math::student::StudentT;
use crate::pair::family::Family;
use crate::pair::formulas::{Formulas, Probability, Unit};
use crate::parallel::Watch;

pub static FAMILY: Family = Family {
    name: "student",
    estimate_df: Some(estimate_df),
    kernel: |rho, df| {
        let df = df.unwrap_or(MAX_FITTED_DF);
        Arc::new(Student { density: Density::new(rho, df), conditional: StudentT::new(df + 1.0) })
    },
    ..super::normal::FAMILY
};

const MAX_FITTED_DF: f64 = 30.0;

/// Maximum likelihood on [1, 30] with ρ fixed. The likelihood is close to a parabola in 1 / df.
fn estimate_df(rho: f64, u: &[f64], v: &[f64], watch: &Watch) -> Result<f64> {
    let loglik = |inverse: f64| {
        let density = Density::new(rho, inverse.recip());
        watch.sum(u.len(), 25, |rows| loglik(&density, &u[rows.clone()], &v[rows]))
    };
    let inverse = maximize(loglik, [MAX_FITTED_DF.recip(), 0.15, 0.35], 1.0)?;
    Ok(inverse.recip().clamp(1.0, MAX_FITTED_DF))
}

dispatched! {
    fn loglik(simd, density: &'a Density, u: &'a [f64], v: &'a [f64]) -> f64 {
        let mut terms = vec![0.0; u.len()];
        map_lanes!(simd, terms, |u, v| density.at(Unit::new(u, false), Unit::new(v, false)));
        terms.iter().sum()
    }
}

struct Density {
    rho: f64,
    sd: f64,
    margin: StudentT,
    constant: f64,
}

impl Density {
    fn new(rho: f64, df: f64) -> Self {
        let (sd, margin) = (elliptical::residual_sd(rho), StudentT::new(df));
        let constant = (df / (TAU * margin.peak * margin.peak * sd)).ln();
        Self { rho, sd, margin, constant }
    }

    #[inline(always)]
    fn at<S: Simd>(&self, u: Unit<S>, v: Unit<S>) -> V<S> {
        let (x, y) = (self.margin.quantile(u.value()), self.margin.quantile(v.value()));
        let residual = y.mul_add(-self.rho, x) * (1.0 / self.sd);
        let joint = residual.mul_add(residual, y.mul_add(y, 1.0)).ln();
        let margins = x.mul_add(x, 1.0).ln() + y.mul_add(y, 1.0).ln();
        let half = 0.5 * self.margin.df;
        margins.mul_add(half + 0.5, joint.mul_add(-half - 1.0, self.constant))
    }
}

struct Student {
    density: Density,
    /// Given one variable, the other has one more degree of freedom.
    conditional: StudentT,
}

impl Student {
    /// The location and scale of the first quantile, given the second argument.
    #[inline(always)]
    fn given<S: Simd>(&self, v: Unit<S>) -> (V<S>, V<S>) {
        let y = self.density.margin.quantile(v.value());
        (y * self.density.rho, y.mul_add(y, 1.0).sqrt() * self.density.sd)
    }
}

impl Formulas for Student {
    #[inline(always)]
    fn cdf<S: Simd>(&self, u: Unit<S>, v: Unit<S>, rough: bool) -> V<S> {
        let (u, v, margin) = (u.value(), v.value(), &self.density.margin);
        let point = [u, v, margin.quantile(u), margin.quantile(v)];
        let power = -0.5 * margin.df;
        elliptical::cdf(
            self.density.rho,
            point,
            rough,
            #[inline(always)]
            |form| ((form + 1.0).ln() * power).exp(),
        )
    }

    #[inline(always)]
    fn logpdf<S: Simd>(&self, u: Unit<S>, v: Unit<S>) -> V<S> {
        self.density.at(u, v)
    }

    #[inline(always)]
    fn h<S: Simd>(&self, u: Unit<S>, v: Unit<S>) -> Probability<S> {
        let (location, scale) = self.given(v);
        let x = self.density.margin.quantile(u.value());
        Probability::Plain(self.conditional.cdf((x - location) / scale))
    }

    #[inline(always)]
    fn h_inverse<S: Simd>(&self, p: Unit<S>, v: Unit<S>) -> Probability<S> {
        let (location, scale) = self.given(v);
        let x = self.conditional.quantile(p.value()).mul_add(scale, location);
        Probability::Plain(self.density.margin.cdf(x))
    }
}
