//! Chooses a pair copula as the paper does: the product unless independence is rejected, and
//! otherwise the candidate with the least Cramér-von Mises distance from the empirical copula.
//! AIC can take the distance's place.

use super::column::Column;
use super::family::Family;
use super::formulas::ROUGH_ERROR;
use super::kernel::Function;
use super::{PairCopula, families};
use crate::error::Result;
use crate::parallel::Watch;
use crate::rank::{Ranks, empirical_copula, independence_test, kendall_tau};

#[derive(Clone, Copy, PartialEq)]
pub enum Criterion {
    CramerVonMises,
    Aic,
}

pub struct Selection {
    candidates: Vec<(&'static Family, u32)>,
    alpha: f64,
    criterion: Criterion,
    swap_rotated: bool,
}

/// One variable of a pair.
#[derive(Clone, Copy)]
pub struct Sample<'a> {
    pub column: &'a Column,
    pub ranks: &'a Ranks,
}

impl Selection {
    /// Each candidate is a family with one rotation, or with all that it has.
    pub fn new(names: &[(String, Option<u32>)], alpha: f64, criterion: Criterion) -> Result<Self> {
        let mut candidates = Vec::new();
        for (name, rotation) in names {
            let family = families::named(name)?;
            family.check_rotation(rotation.unwrap_or(0))?;
            let all = [0, 90, 180, 270].into_iter().filter(|&r| family.check_rotation(r).is_ok());
            // The test alone decides on the product.
            if family.max_tau > 0.0 {
                candidates.extend(all.filter(|&r| rotation.unwrap_or(r) == r).map(|r| (family, r)));
            }
        }
        Ok(Self { candidates, alpha, criterion, swap_rotated: false })
    }

    /// With `swap_rotated`, the chosen copula is used with its arguments exchanged, which turns
    /// 270° into 90° and back. The paper's tables fit such vines.
    pub fn swapping(self, swap_rotated: bool) -> Self {
        Self { swap_rotated, ..self }
    }

    pub fn select(&self, x: Sample, y: Sample, watch: &Watch) -> Result<PairCopula> {
        let copula = self.best(x, y, watch)?;
        Ok(if self.swap_rotated { copula.swapped() } else { copula })
    }

    fn best(&self, x: Sample, y: Sample, watch: &Watch) -> Result<PairCopula> {
        if x.ranks.is_constant()
            || y.ranks.is_constant()
            || (self.alpha < 1.0 && independence_test(x.ranks, y.ranks).pvalue >= self.alpha)
        {
            return Ok(PairCopula::product());
        }
        let tau = kendall_tau(x.ranks, y.ranks);
        let mut fitted = Vec::with_capacity(self.candidates.len());
        for &(family, rotation) in &self.candidates {
            let parameter = (family.from_tau)(
                super::tau_sign(rotation) * tau.clamp(-family.max_tau, family.max_tau),
            );
            // A rotation that cannot give τ its sign drops out.
            if (family.admits)(parameter) {
                let df = family.estimate_df.map(|estimate| {
                    estimate(parameter, x.column.uniform(), y.column.uniform(), watch)
                });
                fitted.push(PairCopula::new(family, parameter, df.transpose()?, rotation)?);
            }
        }
        if fitted.len() > 1 && self.criterion == Criterion::Aic {
            let halves = watch.map(fitted.iter(), 20 * x.column.values().len(), |copula| {
                let loglik: f64 = copula.log_densities(x.column, y.column).iter().sum();
                Ok((copula.parameter_count() as f64 - loglik, copula))
            })?;
            let least = halves.into_iter().min_by(|a, b| a.0.total_cmp(&b.0));
            fitted = Vec::from_iter(least.map(|(_, copula)| copula.clone()));
        } else if fitted.len() > 1 {
            let data =
                [x.column.uniform(), y.column.uniform(), &empirical_copula(x.ranks, y.ranks)];
            keep_closest(&mut fitted, data, Function::RoughCdf, watch)?;
            if fitted.len() > 1 {
                keep_closest(&mut fitted, data, Function::Cdf, watch)?;
            }
        }
        Ok(fitted.into_iter().next().unwrap_or_else(PairCopula::product))
    }
}

/// Keeps the closest copula and, for rough CDFs, those that it beats too narrowly to be sure.
fn keep_closest(
    copulas: &mut Vec<PairCopula>,
    data: [&[f64]; 3],
    function: Function,
    watch: &Watch,
) -> Result<()> {
    let distances = copulas
        .iter()
        .map(|copula| distance(copula, data, function, watch))
        .collect::<Result<Vec<_>>>()?;
    let least = distances.iter().copied().fold(f64::INFINITY, f64::min);
    // Quadrature errors e have mixed signs, so they move Σ r² by about 2 |e| √(Σ r²).
    let doubt = if function == Function::RoughCdf { 4.0 * ROUGH_ERROR * least.sqrt() } else { 0.0 };
    let mut close = distances.iter().map(|&distance| distance <= least + doubt);
    copulas.retain(|_| close.next() == Some(true));
    Ok(())
}

/// S_N = Σ (C_E(uᵢ, vᵢ) − C(uᵢ, vᵢ))².
fn distance(
    copula: &PairCopula,
    [u, v, empirical]: [&[f64]; 3],
    function: Function,
    watch: &Watch,
) -> Result<f64> {
    watch.sum(u.len(), 25, |rows| {
        let mut model = vec![0.0; rows.len()];
        copula.evaluate(function, &u[rows.clone()], &v[rows.clone()], &mut model);
        model.iter().zip(&empirical[rows]).map(|(c, e)| (c - e) * (c - e)).sum()
    })
}
