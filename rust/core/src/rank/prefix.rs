//! Prefix counts and sums under insertion: Fenwick trees with wide nodes.
//!
//! A node stores the running totals of its children, so a query reads one entry per level and an
//! insertion is one vector addition per level, with no branch to mispredict.

use std::ops::{Add, BitAnd};

pub trait Word: Copy + Add<Output = Self> + BitAnd<Output = Self> + 'static {
    const ZERO: Self;
    /// A run of zeros and then of ones. Its windows mask the entries after a given child.
    const STEP: &'static [Self; 32];
}

macro_rules! word {
    ($type:ty) => {
        impl Word for $type {
            const ZERO: Self = 0;
            const STEP: &'static [Self; 32] = &{
                let (mut step, mut k) = ([0; 32], 16);
                while k < 32 {
                    step[k] = Self::MAX;
                    k += 1;
                }
                step
            };
        }
    };
}
word!(u16);
word!(u32);
word!(u64);

#[inline(always)]
fn add_after<T: Word, const WIDTH: usize>(node: &mut [T; WIDTH], child: usize, value: T) {
    let mut sums = *node;
    for (sum, &mask) in sums.iter_mut().zip(&T::STEP[15 - child..][..WIDTH]) {
        *sum = *sum + (value & mask);
    }
    *node = sums;
}

pub struct PrefixSums<T, const WIDTH: usize> {
    nodes: Vec<[T; WIDTH]>,
    /// Where each level starts in `nodes`, leaves first.
    starts: [usize; 12],
    levels: usize,
}

impl<T: Word, const WIDTH: usize> PrefixSums<T, WIDTH> {
    /// For the indices from 0 to `last`.
    #[inline(always)]
    pub fn new(mut last: usize) -> Self {
        let (mut starts, mut levels, mut total) = ([0; 12], 0, 0);
        while last > 0 {
            last /= WIDTH;
            starts[levels] = total;
            total += last + 1;
            levels += 1;
        }
        Self { nodes: vec![[T::ZERO; WIDTH]; total], starts, levels }
    }

    #[inline(always)]
    pub fn add(&mut self, mut index: usize, value: T) {
        for start in &self.starts[..self.levels] {
            add_after(&mut self.nodes[start + index / WIDTH], index % WIDTH, value);
            index /= WIDTH;
        }
    }

    /// The total added at lower indices.
    #[inline(always)]
    pub fn below(&self, mut index: usize) -> T {
        let mut total = T::ZERO;
        for start in &self.starts[..self.levels] {
            total = total + self.nodes[start + index / WIDTH][index % WIDTH];
            index /= WIDTH;
        }
        total
    }
}

/// A set of places. Its lowest level is a bit per place.
pub trait Places {
    fn insert(&mut self, place: usize);
    /// How many lower places it has.
    fn below(&self, place: usize) -> u64;
}

/// The bits of the lower places in the word that holds `place`.
#[inline(always)]
fn near(word: u64, place: usize) -> u64 {
    word & ((1 << (place % 64)) - 1)
}

pub struct PrefixCounts {
    bits: Vec<u64>,
    words: PrefixSums<u32, 16>,
}

impl PrefixCounts {
    #[inline(always)]
    pub fn new(last: usize) -> Self {
        Self { bits: vec![0; last / 64 + 1], words: PrefixSums::new(last / 64) }
    }
}

impl Places for PrefixCounts {
    #[inline(always)]
    fn insert(&mut self, place: usize) {
        self.bits[place / 64] |= 1 << (place % 64);
        self.words.add(place / 64, 1);
    }

    #[inline(always)]
    fn below(&self, place: usize) -> u64 {
        let near = near(self.bits[place / 64], place);
        u64::from(near.count_ones() + self.words.below(place / 64))
    }
}

/// Places below this fit in one node, which needs no loop and no check of bounds.
pub const FEW: usize = 16 * 64;

#[derive(Default)]
pub struct FewPlaces {
    bits: [u64; 16],
    counts: [u16; 16],
}

impl Places for FewPlaces {
    #[inline(always)]
    fn insert(&mut self, place: usize) {
        self.bits[place % FEW / 64] |= 1 << (place % 64);
        add_after(&mut self.counts, place % FEW / 64, 1);
    }

    #[inline(always)]
    fn below(&self, place: usize) -> u64 {
        let word = place % FEW / 64;
        u64::from(near(self.bits[word], place).count_ones()) + u64::from(self.counts[word])
    }
}

/// [`FewPlaces`] that are also added up.
#[derive(Default)]
pub struct FewSums {
    bits: [u64; 16],
    /// The count from bit `Self::SHIFT` on, and the sum below it.
    totals: [u32; 16],
}

impl FewSums {
    const SHIFT: u32 = 20;

    /// Inserts a place, and returns the total of its distances from the lower ones.
    #[inline(always)]
    pub fn insert(&mut self, place: usize) -> u64 {
        let word = place % FEW / 64;
        let (near, total) = (near(self.bits[word], place), self.totals[word]);
        self.bits[word] |= 1 << (place % 64);
        add_after(&mut self.totals, word, 1 << Self::SHIFT | place as u32);
        let far = place as u32 * (total >> Self::SHIFT) - total % (1 << Self::SHIFT);
        let mut distances = far + (place % 64) as u32 * near.count_ones();
        for digit in 0..6 {
            // The bits whose position has this binary digit set.
            let having = !(u64::MAX / ((1 << (1 << digit)) + 1));
            distances -= (near & having).count_ones() << digit;
        }
        distances.into()
    }
}
