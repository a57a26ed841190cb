//! Regular vines. C-, D- and R-vines share everything but the choice of edges.
//!
//! An edge (i, j | D) reads the conditional observations F(i | D) and F(j | D), and yields
//! F(i | D, j) and F(j | D, i). Each of these is a *slot*: edge e of a tree fills slots 2e and
//! 2e + 1 for the next tree, and the first tree reads the variables. The set that a slot is
//! conditioned on is its *context*. The proximity condition says just this: an edge joins two
//! slots with the same context. No conditioning set is ever stored.

mod boxes;
mod conditional;
mod evaluate;
mod fit;
mod layout;
mod order;
mod select;
mod skeleton;
mod spanning;

pub use conditional::Table;
pub use fit::Fitter;
pub use select::Selector;
pub use spanning::{Structure, maximum_spanning_tree};

use crate::error::Result;
use crate::pair::PairCopula;
use layout::Link;
use order::Step;

#[derive(Clone)]
pub struct Edge {
    /// The variables that are the copula's first and second argument.
    pub variables: [usize; 2],
    pub copula: PairCopula,
}

pub struct Vine {
    trees: Vec<Vec<Edge>>,
    links: Vec<Vec<Link>>,
    /// The variables in sampling order, each with its edges to earlier ones.
    steps: Vec<Step>,
}

impl Vine {
    /// Checks the trees. The sampling order follows `preferred`, a permutation of the variables,
    /// as far as they allow.
    pub fn new(trees: Vec<Vec<Edge>>, preferred: &[usize]) -> Result<Self> {
        order::check_permutation(preferred)?;
        let links = layout::link(preferred.len(), &trees)?;
        let steps = order::steps(&trees, preferred)?;
        Ok(Self { trees, links, steps })
    }

    pub fn dim(&self) -> usize {
        self.steps.len()
    }

    pub fn trees(&self) -> &[Vec<Edge>] {
        &self.trees
    }

    pub fn order(&self) -> Vec<usize> {
        self.steps.iter().map(|step| step.variable).collect()
    }

    /// The variables that an edge is conditioned on, in rising order.
    pub fn given(&self, tree: usize, edge: usize) -> Vec<usize> {
        let (mut slot, mut given) = (self.links[tree][edge][0], Vec::with_capacity(tree));
        for below in (0..tree).rev() {
            given.push(self.trees[below][slot / 2].variables[1 - slot % 2]);
            slot = self.links[below][slot / 2][slot % 2];
        }
        given.sort_unstable();
        given
    }
}
