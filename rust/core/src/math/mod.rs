//! Branch-free special functions on SIMD lanes, and the scalar numerics that set them up.

pub mod chebyshev;
mod coefficients;
pub mod dispatch;
mod elementary;
pub mod lanes;
pub mod logarithms;
pub mod maximize;
pub mod normal;
pub mod quadrature;
pub mod root;
pub mod single;
pub mod student;
