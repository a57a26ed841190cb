//! Student's t copula, in quantiles divided by √df.

use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::Arc;

use super::elliptical;
use crate::error::Result;
use crate::math::dispatch::dispatched;
use crate::math::lanes::{Simd, V, map_lanes, scalar};
use crate::math::maximize::maximize;
use crate::math::student::StudentT;
use crate::pair::family::{Axis, Family};
use crate::pair::formulas::{Formulas, Probability, Unit};
use crate::parallel::Watch;

pub static FAMILY: Family = Family {
    name: "student",
    estimate_df: Some(estimate_df),
    range: "a correlation strictly between -1 and 1, with df from 1 to 50",
    admits: |p| matches!(p, [rho, 1.0..=50.0] if rho.abs() < 1.0),
    tails: |p| {
        let xi = -((1.0 - p[0]) / (1.0 + p[0])).sqrt();
        [2.0 * scalar(xi, |xi| StudentT::new(p[1] + 1.0).cdf(xi)); 2]
    },
    axes: &[
        super::normal::CORRELATION,
        Axis { low: 2.0, high: 50.0, to_scale: |df| -2.0 / df, from_scale: |x| -2.0 / x },
    ],
    starts: |tau| vec![vec![elliptical::from_tau(tau), 8.0]],
    kernel: |p| {
        let (rho, df) = (p[0], p[1]);
        Arc::new(Student { density: Density::new(rho, df), conditional: StudentT::new(df + 1.0) })
    },
    ..super::normal::FAMILY
};

const MAX_FITTED_DF: f64 = 30.0;
/// The values of 1 / df that every search tries.
pub const STARTS: [f64; 3] = [MAX_FITTED_DF.recip(), 0.15, 0.35];

/// Maximum likelihood on [1, 30] with ρ fixed. The likelihood is close to a parabola in 1 / df.
pub fn estimate_df(rho: f64, u: &[f64], v: &[f64], watch: &Watch) -> Result<f64> {
    let columns = [prepare(u), prepare(v)];
    let loglik = |inverse: f64| {
        let density = Density::new(rho, inverse.recip());
        watch.sum(u.len(), 25, |rows| loglik(&density, [u, v], &columns, rows))
    };
    let inverse = maximize(loglik, STARTS, 1.0)?;
    Ok(inverse.recip().clamp(1.0, MAX_FITTED_DF))
}

/// [`StudentT::depth_and_node`] of a column.
type Prepared = [Vec<f64>; 2];

dispatched! {
    fn prepare(simd, p: &'a [f64]) -> Prepared {
        let (mut depths, mut nodes) = (vec![0.0; p.len()], vec![0.0; p.len()]);
        for start in (0..p.len()).step_by(V::<S>::LANES) {
            let inside = Unit::new(V::load(simd, &p[start..]), false).value();
            let [depth, node] = StudentT::depth_and_node(inside);
            depth.store(&mut depths[start..]);
            node.store(&mut nodes[start..]);
        }
        [depths, nodes]
    }
}

dispatched! {
    fn loglik(
        simd, density: &'a Density, data: [&'a [f64]; 2], prepared: &'a [Prepared; 2],
        rows: Range<usize>,
    ) -> f64 {
        let [mut x, mut y, mut terms] = [(); 3].map(|()| vec![0.0; rows.len()]);
        for ((out, p), [depth, node]) in [&mut x, &mut y].into_iter().zip(data).zip(prepared) {
            let [p, depth, node] = [p, depth, node].map(|column| &column[rows.clone()]);
            map_lanes!(simd, out, |p, depth, node| density.margin.quantile_from(p, depth, node));
        }
        map_lanes!(simd, terms, |x, y| density.at(x, y));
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
    fn at<S: Simd>(&self, x: V<S>, y: V<S>) -> V<S> {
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
        let margin = &self.density.margin;
        self.density.at(margin.quantile(u.value()), margin.quantile(v.value()))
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
