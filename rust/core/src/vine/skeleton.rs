//! The trees of a vine that is being grown, and the edges that its next tree may have.

use super::layout::{Link, Slot, first_slots, next_slots};
use super::{Edge, Structure, Vine};
use crate::error::{Error, Result};
use crate::rank::MAX_ROWS;

pub struct Skeleton {
    pub structure: Structure,
    variable_tiers: Vec<usize>,
    pub trees: Vec<Vec<Edge>>,
    /// What the next tree can read. A slot's tier is the highest among the variables it involves.
    pub slots: Vec<Slot>,
    pub tiers: Vec<usize>,
}

/// The number of rows in a table of `cells` values.
pub fn row_count(cells: usize, dim: usize) -> Result<usize> {
    if dim == 0 || cells == 0 || !cells.is_multiple_of(dim) || cells / dim > MAX_ROWS {
        return Err(Error::Shape(format!("u must have {dim} columns and 1 to {MAX_ROWS} rows")));
    }
    Ok(cells / dim)
}

impl Skeleton {
    /// Variables of lower tier come first.
    pub fn new(structure: Structure, tiers: Vec<usize>) -> Self {
        let slots = first_slots(tiers.len());
        Self { structure, variable_tiers: tiers.clone(), trees: Vec::new(), slots, tiers }
    }

    pub fn is_complete(&self) -> bool {
        self.trees.len() + 1 >= self.variable_tiers.len()
    }

    pub fn push(&mut self, tree: Vec<Edge>, links: &[Link]) {
        self.tiers =
            links.iter().flat_map(|&[a, b]| [self.tiers[a].max(self.tiers[b]); 2]).collect();
        self.slots = next_slots(&self.slots, links);
        self.trees.push(tree);
    }

    /// The vine of the first `trees` trees.
    pub fn vine(&self, trees: usize) -> Result<Vine> {
        let trees: Vec<_> = self.trees.iter().take(trees).cloned().collect();
        // Within a tier, variables come as the trees first name them: roots, or along the path.
        let mut seen: Vec<usize> = match self.structure {
            Structure::C => trees.iter().map(|tree| tree[0].variables[0]).collect(),
            _ => trees.iter().take(1).flatten().flat_map(|edge| edge.variables).collect(),
        };
        let mut new = vec![true; self.variable_tiers.len()];
        seen.extend(0..new.len());
        seen.retain(|&variable| std::mem::take(&mut new[variable]));
        seen.sort_by_key(|&variable| self.variable_tiers[variable]);
        Vine::new(trees, &seen)
    }

    /// The sets of slots that may be joined. The candidate graph is these cliques hung together
    /// without a cycle, so its best spanning tree is the union of theirs.
    pub fn groups(&self) -> Vec<Vec<usize>> {
        let mut all: Vec<usize> = (0..self.slots.len()).collect();
        all.sort_by_key(|&slot| (self.slots[slot].context, self.tiers[slot]));
        let groups = all.chunk_by(|&a, &b| self.slots[a].context == self.slots[b].context);
        groups.filter(|group| group.len() > 1).map(<[usize]>::to_vec).collect()
    }
}
