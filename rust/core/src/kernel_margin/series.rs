//! The Taylor series of the cells.

use std::sync::LazyLock;

use super::{Cell, DENSITY_AT_ZERO, REACH, TERMS};
use crate::math::dispatch::dispatched;
use crate::math::lanes::Simd;

/// The cells that a point reaches on either side of its own.
const NEIGHBOURS: usize = REACH as usize + 1;
/// φ and its derivatives, at the whole numbers from 0 to `NEIGHBOURS`.
static DERIVATIVES: LazyLock<[[f64; TERMS + WIDTH]; NEIGHBOURS + 1]> = LazyLock::new(|| {
    std::array::from_fn(|index| {
        let z = index as f64;
        let (mut before, mut term) = (0.0, DENSITY_AT_ZERO * (-0.5 * z * z).exp());
        std::array::from_fn(|k| {
            (before, term) = (term, -z * term - k as f64 * before);
            before
        })
    })
});
/// `TERMS` rounded up to whole vectors.
const WIDTH: usize = TERMS.next_multiple_of(4);

dispatched! {
    /// Fills in the series past their constants, as the fast Gauss transform does. The points of a
    /// cell act together, through the sums of the powers of their distances from its centre.
    pub(super) fn expand(_simd, sorted: &'a [f64], bandwidth: f64, cells: &'a mut [Cell]) -> () {
        let (mut scales, mut mirrored) = ([1.0; TERMS], [-1.0; TERMS]);
        for k in 1..TERMS {
            (scales[k], mirrored[k]) = (scales[k - 1] / k as f64, -mirrored[k - 1] / k as f64);
        }
        let (mut rest, share) = (sorted, (sorted.len() as f64).recip());
        for source in 0..cells.len() {
            let Cell { anchor, offset, .. } = cells[source];
            let to_centre = |y: f64| (anchor - y) / bandwidth + offset;
            let inside;
            (inside, rest) = rest.split_at(rest.iter().take_while(|&&y| to_centre(y) >= -0.5).count());
            if inside.is_empty() {
                continue;
            }
            let mut moments = [0.0; TERMS];
            for &y in inside {
                let (distance, mut power) = (to_centre(y), share);
                for moment in &mut moments {
                    *moment += power;
                    power *= distance;
                }
            }
            moments.iter_mut().zip(scales).for_each(|(moment, scale)| *moment *= scale);
            for (gap, derivatives) in DERIVATIVES.iter().enumerate() {
                let [even, odd] = shifted::<S>(&moments, derivatives);
                if let Some(cell) = cells.get_mut(source + gap).filter(|c| c.anchor == anchor) {
                    for k in 1..TERMS {
                        cell.series[k] += (even[k - 1] + odd[k - 1]) * scales[k];
                    }
                }
                // On the other side, the odd derivatives change their signs.
                let before = source.checked_sub(gap).filter(|_| gap > 0).map(|k| &mut cells[k]);
                if let Some(cell) = before.filter(|c| c.anchor == anchor) {
                    for k in 1..TERMS {
                        cell.series[k] += (even[k - 1] - odd[k - 1]) * mirrored[k];
                    }
                }
            }
        }
    }
}

/// The derivatives of the points' density, from those of a kernel at their cell's centre, as the
/// shares of the even and of the odd moments.
#[inline(always)]
fn shifted<S: Simd>(moments: &[f64; TERMS], kernel: &[f64; TERMS + WIDTH]) -> [[f64; WIDTH]; 2] {
    let mut shares = [[0.0; WIDTH]; 2];
    for (parity, share) in shares.iter_mut().enumerate() {
        let mut sums = [0.0; WIDTH];
        for j in (0..TERMS / 2).map(|half| 2 * half + parity) {
            for (sum, &term) in sums.iter_mut().zip(&kernel[j..j + WIDTH]) {
                let is_fused = S::F64_LANES > 1;
                *sum = if is_fused {
                    term.mul_add(moments[j], *sum)
                } else {
                    term * moments[j] + *sum
                };
            }
        }
        *share = sums;
    }
    shares
}
