//! One variable of the model: a normal latent value, folded into the hard bounds.
//!
//! The fold is the identity, except for a parabola near each bound and mirror images beyond, as in
//! Hansen's pycma. An optimum on a bound becomes a smooth one inside, and no sample is wasted.

/// The share of the first box that a parabola covers at most.
const BEND: f64 = 0.05;
/// A mean this many standard deviations from a mirror is not held by the bound.
const CLEAR: f64 = 4.0;
/// Standard deviations stay within these many first boxes, so that their squares are finite.
const SD_RANGE: [f64; 2] = [1e-140, 1e60];
const LARGEST: f64 = 1e300;
/// The largest standard deviation, as a share of the range. A wider model would straddle an optimum
/// and its mirror image. Integers have no mirrors.
const WIDEST: f64 = 0.125;
const WIDEST_INTEGER: f64 = 1.0 / 3.0;

#[derive(Clone, Copy)]
pub struct Margin {
    pub lower: f64,
    pub upper: f64,
    /// The width of the first box. The model is the same at any scale because it counts in these.
    pub unit: f64,
    /// The least standard deviation. It keeps a discrete variable's neighbours in reach.
    pub least_sd: f64,
    pub is_integer: bool,
    /// How far the parabolas reach from the bounds, and how far beyond them the mirrors are.
    pub bend: f64,
}

impl Margin {
    pub fn new(lower: f64, upper: f64, unit: f64, least_sd: f64, is_integer: bool) -> Self {
        Self { lower, upper, unit, least_sd, is_integer, bend: BEND * unit }
    }

    /// Moves the parabola away from a mean that the bound does not hold, since it would bend a
    /// straight valley. Returns the new mean and the factor that keeps the values' spread.
    pub fn straighten(&mut self, mean: f64, sd: f64) -> (f64, f64) {
        let (x, sd) = (self.value(mean), sd * self.unit);
        let gap = (x - self.lower).min(self.upper - x);
        if gap >= self.bend {
            self.bend = self.bend.max((2.0 * sd).min(gap).min(BEND * self.unit));
            return (mean, 1.0);
        }
        let slope = (gap / self.bend).sqrt();
        let is_resolved = gap > 1e-12 * x.abs().max(1e-80 * self.unit);
        if self.is_integer || !is_resolved || 2.0 * slope * self.bend < CLEAR * sd {
            return (mean, 1.0);
        }
        self.bend = gap / 2.0;
        (x, slope)
    }

    /// The latent value between the two mirrors that has the same image, and whether it is flipped.
    pub fn unfolded(&self, latent: f64) -> (f64, bool) {
        let latent = latent.clamp(-LARGEST, LARGEST);
        if self.is_integer {
            return (latent.clamp(self.lower.ceil(), self.upper.floor()), false);
        }
        let (low, high) = (self.lower - self.bend, self.upper + self.bend);
        let (edge, inward) = match latent {
            _ if latent < low => (low, 1.0),
            _ if latent > high => (high, -1.0),
            _ => return (latent, false),
        };
        let (span, beyond) = (high - low, (latent - edge).abs() % (2.0 * (high - low)));
        let is_flipped = beyond <= span;
        (edge + inward * if is_flipped { beyond } else { 2.0 * span - beyond }, is_flipped)
    }

    pub fn value(&self, latent: f64) -> f64 {
        let (y, bend) = (self.unfolded(latent).0, self.bend);
        let parabola = |depth: f64| depth * (depth / (4.0 * bend));
        let x = match y {
            _ if self.is_integer => y.round_ties_even() + 0.0,
            _ if y < self.lower + bend => self.lower + parabola(y - (self.lower - bend)),
            _ if y > self.upper - bend => self.upper - parabola(self.upper + bend - y),
            _ => y,
        };
        x.max(self.lower).min(self.upper)
    }

    /// The inverse of [`Self::value`] between the mirrors.
    pub fn latent(&self, x: f64) -> f64 {
        let bend = self.bend;
        let depth = |gap: f64| 2.0 * bend * (gap.max(0.0) / bend).sqrt();
        match x {
            _ if self.is_integer => x,
            _ if x < self.lower + bend => self.lower - bend + depth(x - self.lower),
            _ if x > self.upper - bend => self.upper + bend - depth(self.upper - x),
            _ => x,
        }
    }

    /// The nearest allowed standard deviation, in first boxes.
    pub fn limited(&self, sd: f64) -> f64 {
        let share = if self.is_integer { WIDEST_INTEGER } else { WIDEST };
        let most = ((self.upper - self.lower) * share).min(LARGEST) / self.unit;
        sd.min(most).max(self.least_sd / self.unit).clamp(SD_RANGE[0], SD_RANGE[1])
    }
}
