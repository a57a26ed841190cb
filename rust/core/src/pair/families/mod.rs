//! One file per family. To add one, write its file and list it in [`FAMILIES`].

mod archimedean;
mod bb1;
mod bb6;
mod bb7;
mod bb8;
mod clayton;
pub mod elliptical;
mod frank;
pub mod grid;
mod gumbel;
mod joe;
pub mod normal;
pub mod product;
pub mod student;
mod tawn;

use super::family::Family;
use crate::error::{Error, Result};

pub static FAMILIES: &[&Family] = &[
    &product::FAMILY,
    &normal::FAMILY,
    &student::FAMILY,
    &clayton::FAMILY,
    &gumbel::FAMILY,
    &frank::FAMILY,
    &joe::FAMILY,
    &bb1::FAMILY,
    &bb6::FAMILY,
    &bb7::FAMILY,
    &bb8::FAMILY,
    &tawn::FAMILY,
    &grid::FAMILY,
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

/// Each name stands for a family with one rotation, or with all that it has. The product copula
/// is left out, since every fit may fall back on it.
pub fn candidates(names: &[(String, Option<u32>)]) -> Result<Vec<(&'static Family, u32)>> {
    let mut candidates = Vec::new();
    for (name, rotation) in names {
        let family = named(name)?;
        family.check_rotation(rotation.unwrap_or(0))?;
        let all = [0, 90, 180, 270].into_iter().filter(|&r| family.check_rotation(r).is_ok());
        if !std::ptr::eq(family, &product::FAMILY) {
            candidates.extend(all.filter(|&r| rotation.unwrap_or(r) == r).map(|r| (family, r)));
        }
    }
    Ok(candidates)
}
