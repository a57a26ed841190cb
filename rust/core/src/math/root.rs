//! Inverts rising functions, one per lane.

use super::lanes::{Simd, V};

/// Newton's error after a step this small is below rounding.
const LAST_STEP: f64 = 1e-9;

/// The x in [`low`, `high`] where a rising function is zero, or the nearer end. `f` returns the
/// value and the slope. Newton's method runs inside a shrinking bracket, and a lane that is slow
/// gets bisections in between.
#[inline(always)]
pub fn root<S: Simd>(start: V<S>, [low, high]: [f64; 2], f: impl Fn(V<S>) -> (V<S>, V<S>)) -> V<S> {
    let mut x = start.clamp(low, high);
    let (mut low, mut high) = (x.constant(low), x.constant(high));
    for round in 0..200 {
        let (value, slope) = f(x);
        let is_short = value.less(0.0);
        (low, high) = (low.unless(is_short, x), x.unless(is_short, high));
        let step = value / slope.max(1e-200);
        let (newton, middle) = (x - step, (low + high) * 0.5);
        let is_outside = (newton - low).min(high - newton).less(0.0);
        let safe =
            if round > 8 && round % 2 == 1 { middle } else { newton.unless(is_outside, middle) };
        x = safe.unless(step.abs().less(LAST_STEP), newton);
        if step.abs().min((high - low) * 1e3).largest() < LAST_STEP {
            break;
        }
    }
    x
}
