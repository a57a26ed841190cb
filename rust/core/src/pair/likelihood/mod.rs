//! Chooses a pair copula by penalised maximum likelihood.
//!
//! On many rows the candidates race: all are fitted to a few rows, and ever fewer to ever more.

mod climb;
mod observations;
mod smooth;

pub use observations::Margin;

use super::PairCopula;
use super::families::{self, normal};
use super::family::Family;
use crate::error::Result;
use crate::parallel::Watch;
use climb::climb;
use observations::Observations;
use smooth::{misfits, smooth};

/// Each heat's number of rows, and how many candidates go on to the next.
const HEATS: [(usize, usize); 3] = [(4096, 5), (32_768, 2), (262_144, 1)];
/// More rows would hardly improve a grid.
const GRID_ROWS: usize = 32_768;
const BANDWIDTHS: [f64; 3] = [1.0, 0.7, 0.45];
/// Above this |ρ|, a grid is too coarse to compete.
const GRID_MAX_RHO: f64 = 0.98;
/// The gains in log-likelihood at which a search ends: in a heat, and for the winner, where it
/// means 1.4% of a standard error.
const ROUGH: f64 = 0.03;
const FINE: f64 = 1e-4;
/// Rotating families of several parameters are tried only if a simpler one has scored this.
const FAINT: f64 = 1.0;

/// Two variables, and the rows that have both, with their weights.
pub struct Pair<'a> {
    pub margins: [Margin<'a>; 2],
    pub rows: Vec<(usize, f64)>,
}

impl Pair<'_> {
    /// At most `count` rows, spread by the golden ratio so that no period in the data matters.
    fn observations(&self, count: usize) -> Observations {
        let ([x, y], total) = (self.margins, self.rows.len());
        if count >= total {
            return Observations::new(x, y, self.rows.iter().copied());
        }
        let place = |k: usize| k as f64 + (k as f64 * 0.618_033_988_749_895).fract();
        let row = |k| ((place(k) * total as f64 / count as f64) as usize).min(total - 1);
        Observations::new(x, y, (0..count).map(|k| self.rows[row(k)]))
    }

    fn is_constant(&self) -> bool {
        self.margins.iter().any(|margin| {
            let values = margin.limits.map_or(margin.values, |[low, _]| low);
            self.rows.iter().all(|&(row, _)| values[row] == values[self.rows[0].0])
        })
    }
}

#[derive(Clone)]
pub struct Fit {
    pub copula: PairCopula,
    pub loglik: f64,
    /// The log-likelihood less the penalty.
    pub score: f64,
}

pub struct Chooser {
    /// Simplest first, so that the others have a mark to beat.
    candidates: Vec<(&'static Family, u32)>,
    /// The log-likelihood that a parameter must gain.
    penalty: f64,
}

impl Chooser {
    pub fn new(names: &[(String, Option<u32>)], penalty: f64) -> Result<Self> {
        let mut candidates = families::candidates(names)?;
        candidates.sort_by_key(|(family, _)| family.axes.len());
        Ok(Self { candidates, penalty })
    }

    /// The best candidate, or the product copula if none earns its parameters.
    pub fn choose(&self, pair: &Pair, watch: &Watch) -> Result<Fit> {
        let mut best = Fit { copula: PairCopula::product(), loglik: 0.0, score: 0.0 };
        if pair.is_constant() {
            return Ok(best);
        }
        let mut data = pair.observations(HEATS[0].0);
        let pilot = pilot(&data, watch)?;
        let mut fits = self.first_heat(&data, pilot.tau(), pair.rows.len() <= HEATS[0].0, watch)?;
        for (heat, &(rows, kept)) in HEATS.iter().enumerate() {
            let is_final = pair.rows.len() <= rows;
            if !is_final {
                data = pair.observations(HEATS.get(heat + 1).map_or(usize::MAX, |next| next.0));
            }
            fits.sort_by(|a, b| b.score.total_cmp(&a.score));
            fits.truncate(if is_final { 1 } else { kept });
            for fit in &mut fits {
                *fit = self.climbed(&data, &fit.copula, None, watch)?;
            }
            if is_final {
                break;
            }
        }
        best = fits.into_iter().fold(best, better);
        let rho = pilot.parameters()[0];
        let has_grid = self.candidates.iter().any(|(family, _)| family.axes.is_empty());
        let is_fine_enough = rho.abs() < GRID_MAX_RHO || self.candidates.len() == 1;
        if has_grid && is_fine_enough && misfits(&best.copula, &pair.observations(GRID_ROWS)) {
            let rival = self.smoothed(pair, &data, rho, Some(best.score), watch)?;
            best = rival.into_iter().fold(best, better);
        }
        Ok(best)
    }

    /// New parameters for a copula's family and rotation.
    pub fn refit(&self, pair: &Pair, copula: &PairCopula, watch: &Watch) -> Result<PairCopula> {
        if copula.is_product() || pair.is_constant() {
            return Ok(copula.clone());
        }
        let (few, all) = (pair.observations(HEATS[0].0), pair.observations(usize::MAX));
        let pilot = pilot(&few, watch)?;
        if copula.family.axes.is_empty() {
            let fit = self.smoothed(pair, &all, pilot.parameters()[0], None, watch)?;
            return Ok(fit.map_or(pilot, |fit| fit.copula));
        }
        let mut best = self.climbed(&few, copula, None, watch)?;
        for start in starts(copula.family, copula.rotation, pilot.tau())? {
            let other = self.climbed(&few, &start, None, watch)?;
            best = if other.loglik > best.loglik { other } else { best };
        }
        Ok(self.climbed(&all, &best.copula, None, watch)?.copula)
    }

    fn first_heat(
        &self,
        data: &Observations,
        tau: f64,
        is_final: bool,
        watch: &Watch,
    ) -> Result<Vec<Fit>> {
        let (mut fits, mut bar) = (Vec::<Fit>::new(), 0.0);
        // The sign of τ rules out two rotations, unless more rows may yet change it.
        let is_sure = is_final || tau.abs() > 0.05;
        let has_simple = self.candidates.iter().any(|(family, _)| family.axes.len() == 1);
        for &(family, rotation) in &self.candidates {
            let opposes = is_sure && tau * super::tau_sign(rotation) < 0.0;
            let is_hopeless = family.axes.len() > 1 && has_simple && bar < FAINT;
            if family.rotates && (opposes || is_hopeless) {
                continue;
            }
            for start in starts(family, rotation, tau)? {
                let fit = self.climbed(data, &start, Some(bar), watch)?;
                bar = fit.score.max(bar);
                fits.push(fit);
            }
        }
        Ok(fits)
    }

    /// The best of many families and rotations fits noise too, which AIC does not allow for. So
    /// a family that rotates pays k (k + 1) / 4 more, for its k parameters inside their ranges.
    fn cost(&self, copula: &PairCopula) -> f64 {
        let axes = copula.family.axes.iter().zip(copula.parameters());
        let free =
            axes.filter(|&(axis, &value)| axis.low < value && value < axis.high).count().max(1);
        let surcharge = if copula.family.rotates { (free * (free + 1)) as f64 / 4.0 } else { 0.0 };
        self.penalty * copula.parameter_count() as f64 + surcharge
    }

    /// With a score to beat, a rough fit. Without, a fine one.
    fn climbed(
        &self,
        data: &Observations,
        start: &PairCopula,
        bar: Option<f64>,
        watch: &Watch,
    ) -> Result<Fit> {
        let (copula, loglik) = match bar {
            Some(bar) => climb(data, start, bar + self.cost(start), ROUGH, watch)?,
            None => climb(data, start, f64::MIN, FINE, watch)?,
        };
        Ok(Fit { score: loglik - self.cost(&copula), copula, loglik })
    }

    /// Narrows the bandwidth while that pays, and while the grid is within reach of `bar`.
    fn smoothed(
        &self,
        pair: &Pair,
        all: &Observations,
        rho: f64,
        bar: Option<f64>,
        watch: &Watch,
    ) -> Result<Option<Fit>> {
        let part = (pair.rows.len() > GRID_ROWS).then(|| pair.observations(GRID_ROWS));
        let mut best: Option<Fit> = None;
        for factor in BANDWIDTHS {
            let Some(copula) = smooth(part.as_ref().unwrap_or(all), rho, factor, watch)? else {
                break;
            };
            let loglik = all.total(&all.terms(&copula));
            // The bandwidth and the correlation count as parameters too.
            let score = loglik - self.penalty * (copula.parameters()[0] + 2.0);
            if best.as_ref().is_some_and(|best| best.score >= score) {
                break;
            }
            best = Some(Fit { copula, loglik, score });
            if bar.is_some_and(|bar| score < 0.9 * bar - 2.0) {
                break;
            }
        }
        Ok(best)
    }
}

fn better(first: Fit, second: Fit) -> Fit {
    if second.score > first.score { second } else { first }
}

/// The normal copula's fit, whose τ allows for weights and intervals.
fn pilot(data: &Observations, watch: &Watch) -> Result<PairCopula> {
    let [u, v, weights] = &data.guesses;
    let moment = |a: &[f64], b: &[f64]| -> f64 {
        (0..a.len()).map(|k| (a[k] - 0.5) * (b[k] - 0.5) * weights[k]).sum()
    };
    let rho = moment(u, v) / (moment(u, u) * moment(v, v)).sqrt().max(1e-300);
    let start = PairCopula::new(&normal::FAMILY, &[rho.clamp(-0.999, 0.999)], 0)?;
    Ok(climb(data, &start, f64::MIN, ROUGH, watch)?.0)
}

fn starts(family: &'static Family, rotation: u32, tau: f64) -> Result<Vec<PairCopula>> {
    let tau = if family.rotates { (tau * super::tau_sign(rotation)).max(0.01) } else { tau };
    let copula = |values: Vec<f64>| {
        let inside = family.axes.iter().zip(values).map(|(axis, x)| x.clamp(axis.low, axis.high));
        PairCopula::new(family, &Vec::from_iter(inside), rotation)
    };
    (family.starts)(tau).into_iter().map(copula).collect()
}
