//! Hypervolume, by sweeps in two and three objectives and by WFG (While and others, 2012) beyond.
//!
//! A point stands here as its box: the side lengths from it up to the reference point.

use super::weakly_dominates;
use crate::error::Result;
use crate::parallel::Watch;

/// Smaller sets take microseconds, so they do not look for an interruption.
const WATCHED: usize = 32;

/// The union of rectangles at the origin, by rising width and falling height.
#[derive(Default)]
struct Staircase(Vec<[f64; 2]>);

impl Staircase {
    /// The area that a rectangle adds, and the steps that it covers.
    fn uncovered(&self, [width, height]: [f64; 2]) -> (f64, std::ops::Range<usize>) {
        let end = self.0.partition_point(|step| step[0] < width);
        let (mut start, mut right, mut area) = (end, width, 0.0);
        let mut floor = self.0.get(end).map_or(0.0, |step| step[1]);
        while floor < height {
            let [left, next] = if start == 0 { [0.0, f64::INFINITY] } else { self.0[start - 1] };
            area += (right - left) * (height - floor);
            start -= usize::from(next <= height);
            (right, floor) = (left, next);
        }
        (area, start..end + usize::from(self.0.get(end).is_some_and(|step| step[0] == width)))
    }

    fn add(&mut self, corner: [f64; 2]) -> f64 {
        let (area, covered) = self.uncovered(corner);
        if area > 0.0 {
            self.0.splice(covered, [corner]);
        }
        area
    }
}

pub(super) fn sides(point: &[f64], reference: &[f64]) -> Vec<f64> {
    point.iter().zip(reference).map(|(value, limit)| (limit - value).max(0.0)).collect()
}

fn size(sides: &[f64]) -> f64 {
    sides.iter().product()
}

fn union(boxes: &mut [&[f64]], watch: &Watch) -> Result<f64> {
    let Some(last) = boxes.first().map(|sides| sides.len() - 1) else { return Ok(0.0) };
    boxes.sort_by(|a, b| b[last].total_cmp(&a[last]));
    let (mut total, mut stairs) = (0.0, Staircase::default());
    for (k, sides) in boxes.iter().enumerate() {
        total += match last {
            0 => return Ok(sides[0]),
            1 => stairs.add([sides[0], sides[1]]),
            2 => sides[2] * stairs.add([sides[0], sides[1]]),
            _ => {
                let others = boxes[..k].iter().copied();
                sides[last] * exclusive(&sides[..last], others, usize::MAX, watch)?
            }
        };
    }
    Ok(total)
}

/// The part of a box outside the others. Of their overlaps with it, the `most` largest that no
/// other contains count, so that a finite `most` gives an upper bound at a bounded cost.
pub(super) fn exclusive<'a>(
    own: &[f64],
    others: impl Iterator<Item = &'a [f64]>,
    most: usize,
    watch: &Watch,
) -> Result<f64> {
    // A constant length lets the compiler unroll the loops over the objectives.
    match own.len() {
        3 => exclusive_in(3, own, others, most, watch),
        4 => exclusive_in(4, own, others, most, watch),
        5 => exclusive_in(5, own, others, most, watch),
        6 => exclusive_in(6, own, others, most, watch),
        dim => exclusive_in(dim, own, others, most, watch),
    }
}

#[inline(always)]
fn exclusive_in<'a>(
    dim: usize,
    own: &[f64],
    others: impl Iterator<Item = &'a [f64]>,
    most: usize,
    watch: &Watch,
) -> Result<f64> {
    let (own, mut overlaps) = (&own[..dim], Vec::with_capacity(dim * others.size_hint().0));
    for other in others {
        if weakly_dominates(own, &other[..dim]) {
            return Ok(0.0);
        }
        overlaps.extend(own.iter().zip(&other[..dim]).map(|(&a, &b)| if a < b { a } else { b }));
    }
    let mut left: Vec<_> = overlaps.chunks_exact(dim).map(|one| (size(one), one)).collect();
    if left.len() > WATCHED {
        watch.check()?;
    }
    let mut kept = Vec::new();
    while kept.len() < most
        && let Some(&(_, largest)) = left.iter().max_by(|a, b| a.0.total_cmp(&b.0))
    {
        left.retain(|(_, one)| !weakly_dominates(&one[..dim], &largest[..dim]));
        kept.push(largest);
    }
    Ok((size(own) - union(&mut kept, watch)?).max(0.0))
}

/// The volume that the points dominate below `reference`.
pub fn hypervolume(points: &[&[f64]], reference: &[f64], watch: &Watch) -> Result<f64> {
    let boxes: Vec<_> = points.iter().map(|point| sides(point, reference)).collect();
    union(&mut boxes.iter().map(Vec::as_slice).collect::<Vec<_>>(), watch)
}

/// What each of `points` adds to the hypervolume of `front`: alone, or `in_turn` after those before.
pub fn gains(
    front: &[&[f64]],
    points: &[&[f64]],
    reference: &[f64],
    in_turn: bool,
    most: usize,
    watch: &Watch,
) -> Result<Vec<f64>> {
    if let &[right, top] = reference {
        let corner = |point: &&[f64]| [(right - point[0]).max(0.0), (top - point[1]).max(0.0)];
        let (mut stairs, mut corners) =
            (Staircase::default(), front.iter().map(corner).collect::<Vec<_>>());
        corners.sort_by(|a, b| a[0].total_cmp(&b[0]));
        for one in corners {
            stairs.add(one);
        }
        let gain = |one| if in_turn { stairs.add(one) } else { stairs.uncovered(one).0 };
        return Ok(points.iter().map(corner).map(gain).collect());
    }
    let mut boxes: Vec<_> = front.iter().map(|point| sides(point, reference)).collect();
    let gain = |point: &&[f64]| {
        let own = sides(point, reference);
        let gain = exclusive(&own, boxes.iter().map(Vec::as_slice), most, watch)?;
        boxes.extend((in_turn && gain > 0.0).then_some(own));
        Ok(gain)
    };
    points.iter().map(gain).collect()
}
