//! The screen's bounds against the exact CDFs and the exact search.

use proptest::prelude::*;
use vineda_core::math::normal;
use vineda_core::pair::column::Column;
use vineda_core::pair::families::{named, student};
use vineda_core::pair::screen::{
    Candidate, elliptical::Elliptical, entry, freedom, points::Points,
};
use vineda_core::pair::{PairCopula, kernel::Function};
use vineda_core::parallel::Watch;

fn on(copula: &PairCopula, function: Function, u: &[f64], v: &[f64]) -> Vec<f64> {
    let mut out = vec![0.0; u.len()];
    copula.evaluate(function, u, v, &mut out);
    out
}

fn probabilities(scores: &[f64]) -> Vec<f64> {
    let mut out = vec![0.0; scores.len()];
    normal::cdf(scores, &mut out);
    out
}

/// One row, whose distance from an empirical value of 0 or 1 is the CDF's own error.
fn one_point(x: f64, y: f64, as_scores: bool, count: u32) -> (Points, Vec<f64>) {
    let u = probabilities(&[x, y]);
    let column = |k: usize| Column::new(vec![if as_scores { [x, y][k] } else { u[k] }], as_scores);
    (Points::new([&column(0), &column(1)], &[count]), u)
}

/// A second score, drawn `near` the ridge of this correlation or anywhere.
fn partner(x: f64, e: f64, near: bool, rho: f64) -> f64 {
    if near { rho * x + (1.0 - rho * rho).sqrt() * e } else { e }
}

fn correlation() -> impl Strategy<Value = f64> {
    let strong =
        (-6.0..-1.0, -1.0..1.0).prop_map(|(power, sign)| (1.0 - 10f64.powf(power)).copysign(sign));
    prop_oneof![-0.9..0.9, strong]
}

fn score() -> impl Strategy<Value = f64> {
    prop_oneof![4 => -3.0..3.0, 1 => -9.0..9.0]
}

proptest! {
    #![proptest_config(crate::seeded(1, 20_000))]

    #[test]
    fn a_span_holds_the_exact_distance(
        name in prop::sample::select(&["normal", "clayton", "gumbel"][..]),
        tau in prop_oneof![1e-6..1e-2, 1e-2..0.95, 0.9..0.999], turns in 0..4u32,
        x in score(), e in score(), near: bool, as_scores: bool, count in 0..2u32,
    ) {
        let y = partner(x, e, near, f64::sin(1.57 * tau) * if turns % 2 == 0 { 1.0 } else { -1.0 });
        let (family, (points, u)) = (named(name).unwrap(), one_point(x, y, as_scores, count));
        let rotation = if family.rotates { 90 * turns } else { 0 };
        let parameter = family.parameter_for(if turns % 2 == 0 { tau } else { -tau }, rotation);
        let parameter = parameter.unwrap();
        let copula = PairCopula::new(family, &[parameter], rotation).unwrap();
        let exact = (on(&copula, Function::Cdf, &u[..1], &u[1..])[0] - f64::from(count)).abs();
        let (candidate, watch) = (Candidate { family, parameter, rotation, df: None }, Watch::new(&|| false));
        let sums = (name == "normal").then(|| Elliptical::new(&points, parameter, &watch).unwrap());
        let (_, [span, _]) = entry(candidate, &points, sums.as_ref(), &watch).unwrap();
        prop_assert!(span.low <= exact && exact <= span.high);
        prop_assert!(tau < 0.01 || span.high - span.low < 1e-4);
    }

    #[test]
    fn students_span_holds_every_df_of_its_bracket(
        rho in correlation(), from in prop_oneof![Just(1.0 / 30.0), 0.04..0.35], width in prop_oneof![Just(0.0), 0.0..0.15],
        share in 0.0..1.0, x in score(), e in score(), near: bool, count in 0..2u32,
    ) {
        let y = partner(x, e, near, rho);
        let (to, (points, u)) = (f64::min(from + width, 0.35), one_point(x, y, false, count));
        let df = 1.0 / (from + share * (to - from));
        let copula = PairCopula::new(&student::FAMILY, &[rho, df], 0).unwrap();
        let exact = (on(&copula, Function::Cdf, &u[..1], &u[1..])[0] - f64::from(count)).abs();
        let normal = PairCopula::new(named("normal").unwrap(), &[rho], 0).unwrap();
        let lead = exact - (on(&normal, Function::Cdf, &u[..1], &u[1..])[0] - f64::from(count)).abs();
        let sums = Elliptical::new(&points, rho, &Watch::new(&|| false)).unwrap();
        for (span, value) in sums.spans([from, to]).into_iter().zip([exact, lead]) {
            prop_assert!(span.low <= value && value <= span.high);
        }
    }
}

proptest! {
    #![proptest_config(crate::seeded(1, 2000))]

    #[test]
    fn the_bracket_holds_the_searched_df(
        rho in correlation(), df in prop_oneof![2.0..10.0, 10.0..50.0], misfit in prop_oneof![Just(1.0), 0.8..1.0],
        rows in prop::collection::vec((0.0..1.0, 0.0..1.0), 10..400),
    ) {
        let (p, v): (Vec<f64>, Vec<f64>) = rows.into_iter().unzip();
        let source = PairCopula::new(&student::FAMILY, &[rho, df], 0).unwrap();
        let (u, watch) = (on(&source, Function::HInverse, &p, &v), Watch::new(&|| false));
        let found = student::estimate_df(rho * misfit, &u, &v, &watch).unwrap();
        let (counts, [u, v]) = (vec![0; u.len()], [u, v].map(|values| Column::new(values, false)));
        let points = Points::new([&u, &v], &counts);
        match freedom::bracket(&points, rho * misfit, &watch).unwrap() {
            Some([from, to]) => prop_assert!(to.recip() <= found && found <= from.recip()),
            None => prop_assert!(found < 5.0 || counts.len() < 100 || rho.abs() > 0.99),
        }
    }
}
