//! Chooses a pair copula as the paper does: the product unless independence is rejected, and
//! otherwise the candidate with the least Cramér-von Mises distance from the empirical copula.
//! AIC can take the distance's place.

use super::column::Column;
use super::family::Family;
use super::formulas::ROUGH_ERROR;
use super::kernel::Function;
use super::screen::{self, Candidate};
use super::{PairCopula, families};
use crate::error::Result;
use crate::parallel::Watch;
use crate::rank::{Ranks, independence_test, kendall_tau, tau_and_counts};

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
        let candidates = families::candidates(names)?;
        candidates.iter().try_for_each(|(family, _)| family.tau_inverse().map(drop))?;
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
        let by_distance = self.criterion == Criterion::CramerVonMises && self.candidates.len() > 1;
        let (tau, counts) = if by_distance {
            tau_and_counts(x.ranks, y.ranks)
        } else {
            (kendall_tau(x.ranks, y.ranks), Vec::new())
        };
        let mut candidates = Vec::with_capacity(self.candidates.len());
        for &(family, rotation) in &self.candidates {
            let parameter = family.tau_inverse()?(
                super::tau_sign(rotation) * tau.clamp(-family.max_tau, family.max_tau),
            );
            // A rotation that cannot give τ its sign drops out.
            if family.admits_first(parameter) {
                candidates.push(Candidate { family, parameter, rotation, df: None });
            }
        }
        if by_distance && candidates.len() > 1 {
            candidates = screen::narrow(candidates, [x.column, y.column], &counts, watch)?;
        }
        let mut fitted = Vec::with_capacity(candidates.len());
        for Candidate { family, parameter, rotation, mut df } in candidates {
            if let (None, Some(estimate)) = (df, family.estimate_df) {
                df = Some(estimate(parameter, x.column.uniform(), y.column.uniform(), watch)?);
            }
            let parameters = &[parameter, df.unwrap_or(0.0)][..1 + usize::from(df.is_some())];
            fitted.push(PairCopula::new(family, parameters, rotation)?);
        }
        if fitted.len() > 1 && self.criterion == Criterion::Aic {
            let halves = watch.map(fitted.iter(), 20 * x.column.values().len(), |copula| {
                let loglik: f64 = copula.log_densities(x.column, y.column).iter().sum();
                Ok((copula.parameter_count() as f64 - loglik, copula))
            })?;
            let least = halves.into_iter().min_by(|a, b| a.0.total_cmp(&b.0));
            fitted = Vec::from_iter(least.map(|(_, copula)| copula.clone()));
        } else if fitted.len() > 1 {
            let n = counts.len() as f64;
            let empirical: Vec<f64> = counts.iter().map(|&count| f64::from(count) / n).collect();
            let data = [x.column.uniform(), y.column.uniform(), &empirical];
            // The rough integral's range shrinks with 1 − |τ|, and so does its error.
            let error = ROUGH_ERROR * (2.0 * (1.0 - tau.abs())).clamp(0.002, 1.0);
            keep_closest(&mut fitted, data, (Function::RoughCdf, error), watch)?;
            if fitted.len() > 1 {
                keep_closest(&mut fitted, data, (Function::Cdf, 0.0), watch)?;
            }
        }
        Ok(fitted.into_iter().next().unwrap_or_else(PairCopula::product))
    }
}

/// Keeps the closest copula and those that it beats too narrowly, given the CDFs' `error`.
fn keep_closest(
    copulas: &mut Vec<PairCopula>,
    data: [&[f64]; 3],
    (function, error): (Function, f64),
    watch: &Watch,
) -> Result<()> {
    let distances = copulas
        .iter()
        .map(|copula| distance(copula, data, function, watch))
        .collect::<Result<Vec<_>>>()?;
    let least = distances.iter().copied().fold(f64::INFINITY, f64::min);
    // Quadrature errors e have mixed signs, so they move Σ r² by about 2 |e| √(Σ r²).
    let doubt = 4.0 * error * least.sqrt();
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
