//! Rules out candidates before the Cramér-von Mises selection computes anything exactly.
//!
//! Each candidate's distance is estimated in single precision, with a bound on the error, and one
//! that is sure to lose is dropped. Mostly one is left, and then no exact CDF is needed. Student's
//! degrees of freedom are searched only if it can still win. The selection is the same as without.

mod archimedean;
pub mod elliptical;
pub mod freedom;
pub mod points;
mod span;

use super::column::Column;
use super::families::student::estimate_df;
use super::family::Family;
use crate::error::Result;
use crate::parallel::Watch;
use elliptical::{Elliptical, MAX_W};
use points::Points;
use span::Span;

pub struct Candidate {
    pub family: &'static Family,
    pub parameter: f64,
    pub rotation: u32,
    /// Student's degrees of freedom, once they are known.
    pub df: Option<f64>,
}

/// A candidate, its distance, and what that has over the normal copula's.
type Entry = (Candidate, [Span; 2]);

/// The candidates that may be the closest, in order. `counts` is n times the empirical copula.
pub fn narrow(
    candidates: Vec<Candidate>,
    columns: [&Column; 2],
    counts: &[u32],
    watch: &Watch,
) -> Result<Vec<Candidate>> {
    let points = Points::new(columns, counts);
    // The normal and Student's copula have the same ρ.
    let first = candidates.iter().find(|c| matches!(c.family.name, "normal" | "student"));
    let sums = first.map(|c| Elliptical::new(&points, c.parameter, watch)).transpose()?;
    let entries = candidates.into_iter().map(|c| entry(c, &points, sums.as_ref(), watch));
    let mut entries = contenders(entries.collect::<Result<_>>()?);
    for (candidate, spans) in &mut entries {
        if let ("student", None, Some(sums)) = (candidate.family.name, candidate.df, &sums) {
            let [u, v] = columns.map(Column::uniform);
            let df = *candidate.df.insert(estimate_df(candidate.parameter, u, v, watch)?);
            if df.recip() <= MAX_W {
                *spans = sums.spans([df.recip(); 2]);
            }
        }
    }
    Ok(contenders(entries).into_iter().map(|(candidate, _)| candidate).collect())
}

/// A family without an estimate stays in.
pub fn entry(
    mut candidate: Candidate,
    points: &Points,
    sums: Option<&Elliptical>,
    watch: &Watch,
) -> Result<Entry> {
    let Candidate { parameter, rotation, .. } = candidate;
    let spans = match (candidate.family.name, sums) {
        ("normal", Some(sums)) => sums.spans([0.0; 2]),
        ("student", Some(sums)) => {
            let ends = freedom::bracket(points, parameter, watch)?;
            candidate.df = ends.filter(|[from, to]| from == to).map(|[w, _]| w.recip());
            ends.map_or([Span::ANY; 2], |ends| sums.spans(ends))
        }
        ("clayton", _) => [archimedean::clayton(points, parameter, rotation, watch)?, Span::ANY],
        ("gumbel", _) => [archimedean::gumbel(points, parameter, rotation, watch)?, Span::ANY],
        _ => [Span::ANY; 2],
    };
    Ok((candidate, spans))
}

fn contenders(mut entries: Vec<Entry>) -> Vec<Entry> {
    let enough = [0, 1].map(|k| entries.iter().map(|e| e.1[k].high).fold(f64::INFINITY, f64::min));
    entries.retain(|(_, spans)| !(spans[0].low > enough[0] || spans[1].low > enough[1]));
    entries
}
