//! These tests link the optimised core that goes into the wheel. Unit tests would compile it again,
//! which takes minutes.

mod math;
mod memory;
mod polytope;
mod screen;

use proptest::test_runner::{Config, RngSeed};

fn seeded(seed: u64, cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(seed), failure_persistence: None, ..Config::default() }
}
