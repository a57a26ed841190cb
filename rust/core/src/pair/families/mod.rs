//! One file per family. To add one, write its file and list it in [`FAMILIES`].

mod clayton;
pub mod elliptical;
mod frank;
mod gumbel;
pub mod normal;
pub mod product;
pub mod student;

use super::family::Family;
use crate::error::{Error, Result};

pub static FAMILIES: &[&Family] = &[
    &product::FAMILY,
    &normal::FAMILY,
    &student::FAMILY,
    &clayton::FAMILY,
    &gumbel::FAMILY,
    &frank::FAMILY,
];

/// The authors' cap on |τ| for Archimedean families.
const ARCHIMEDEAN_MAX_TAU: f64 = 0.95;
/// Smaller parameters would underflow, and are independence to every digit anyway.
const NEGLIGIBLE_THETA: f64 = 1e-30;

pub fn named(name: &str) -> Result<&'static Family> {
    FAMILIES.iter().copied().find(|family| family.name == name).ok_or_else(|| {
        let known: Vec<_> = FAMILIES.iter().map(|family| family.name).collect();
        Error::UnknownFamily { name: name.to_owned(), known: known.join(", ") }
    })
}
