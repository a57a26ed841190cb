//! The numerical core of vineda. It works on whole columns and knows nothing of Python.

pub mod differences;
pub mod error;
pub mod front;
pub mod gaussian_process;
pub mod kernel_margin;
pub mod math;
pub mod memory;
pub mod normal_margin;
pub mod pair;
pub mod parallel;
pub mod polytope;
pub mod rank;
pub mod table;
pub mod vine;
