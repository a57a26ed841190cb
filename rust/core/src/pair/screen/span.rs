//! Bounds on a candidate's √(S_N / n). It is a norm, so it moves by no more than the CDF's
//! largest error.

/// What single precision and the quadrature may add to a CDF.
pub const ROUNDING: f64 = 6e-7;
/// The relative error of a norm that was summed in single precision.
const SUMMING: f64 = 2e-6;

#[derive(Clone, Copy)]
pub struct Span {
    pub low: f64,
    pub high: f64,
}

impl Span {
    pub const ANY: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };

    /// Around estimates from `low` to `high`, made with a CDF that is off by up to `error`.
    pub fn around(low: f64, high: f64, error: f64) -> Self {
        Self { low: low - SUMMING * low.abs() - error, high: high + SUMMING * high.abs() + error }
    }
}
