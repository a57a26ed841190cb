//! Grows a vine by likelihood, one tree per call, or fits new copulas to an existing one.

use super::conditional::{Conditional, Table};
use super::layout::Link;
use super::skeleton::Skeleton;
use super::{Edge, Structure, Vine};
use crate::error::{Error, Result};
use crate::pair::likelihood::Chooser;
use crate::parallel::Watch;

/// One edge's cost per row, for the choice of threads.
const NANOSECONDS: usize = 3000;

pub struct Selector {
    skeleton: Skeleton,
    chooser: Chooser,
    weights: Vec<f64>,
    /// What the last tree read, and through which links. h waits until a next tree is asked for.
    read: Vec<Conditional>,
    links: Vec<Link>,
}

impl Selector {
    pub fn new(
        table: &Table,
        tiers: Vec<usize>,
        structure: Structure,
        chooser: Chooser,
    ) -> Result<Self> {
        let (read, weights) = (table.columns(tiers.len())?, table.weights.to_vec());
        Ok(Self {
            skeleton: Skeleton::new(structure, tiers),
            chooser,
            weights,
            read,
            links: Vec::new(),
        })
    }

    /// Fits the next tree, and returns its log-likelihood and its number of parameters.
    pub fn grow(&mut self, watch: &Watch) -> Result<(f64, usize)> {
        if self.skeleton.is_complete() || self.read.is_empty() {
            return Err(Error::Shape("the vine has no further tree".into()));
        }
        let groups = self.skeleton.groups();
        let mut slots = std::mem::take(&mut self.read);
        if let Some(tree) = self.skeleton.trees.last() {
            slots = Conditional::next(slots, tree, &self.links, &groups.concat(), watch)?;
        }
        let mut links = Vec::new();
        for group in &groups {
            let edges = self.choose_edges(group, &slots, watch)?;
            links.extend(edges.into_iter().map(|edge| edge.map(|k| group[k])));
        }
        let fits = watch.map(links.iter(), NANOSECONDS * self.weights.len(), |&[a, b]| {
            self.chooser.choose(&slots[a].with(&slots[b], &self.weights), watch)
        })?;
        let loglik = fits.iter().map(|fit| fit.loglik).sum();
        let parameters = fits.iter().map(|fit| fit.copula.parameter_count()).sum();
        let variables =
            links.iter().map(|link| link.map(|slot| self.skeleton.slots[slot].variable));
        let tree =
            variables.zip(fits).map(|(variables, fit)| Edge { variables, copula: fit.copula });
        self.skeleton.push(tree.collect(), &links);
        (self.read, self.links) = (slots, links);
        Ok((loglik, parameters))
    }

    /// The vine of the first `trees` trees.
    pub fn vine(&self, trees: usize) -> Result<Vine> {
        self.skeleton.vine(trees)
    }

    fn choose_edges(
        &self,
        group: &[usize],
        slots: &[Conditional],
        watch: &Watch,
    ) -> Result<Vec<[usize; 2]>> {
        let structure = self.skeleton.structure;
        let tiers: Vec<usize> = group.iter().map(|&slot| self.skeleton.tiers[slot]).collect();
        if !structure.needs_weights(&tiers) {
            return Ok(structure.edges(&tiers, &|_, _| 0.0));
        }
        let cost = 5 * self.weights.len() * group.len();
        let strengths = watch.map(0..group.len(), cost, |i| {
            let strength = |&other: &usize| {
                watch.check()?;
                Ok(slots[group[i]].strength(&slots[other], &self.weights))
            };
            group[..i].iter().map(strength).collect::<Result<Vec<f64>>>()
        })?;
        Ok(structure
            .edges(&tiers, &|i, j| if i == j { 0.0 } else { strengths[i.max(j)][i.min(j)] }))
    }
}

impl Vine {
    /// The same trees on new data. The families stay too, unless `choose` is set.
    pub fn refit(
        &self,
        table: &Table,
        chooser: &Chooser,
        choose: bool,
        watch: &Watch,
    ) -> Result<Vine> {
        let mut slots = table.columns(self.dim())?;
        let mut trees: Vec<Vec<Edge>> = Vec::new();
        for (level, (tree, links)) in self.trees.iter().zip(&self.links).enumerate() {
            if let Some(last) = trees.last() {
                slots = Conditional::next(
                    slots,
                    last,
                    &self.links[level - 1],
                    links.as_flattened(),
                    watch,
                )?;
            }
            let cost = NANOSECONDS / 10 * table.weights.len();
            trees.push(watch.map(tree.iter().zip(links), cost, |(edge, &[a, b])| {
                let pair = slots[a].with(&slots[b], table.weights);
                let copula = if choose {
                    chooser.choose(&pair, watch)?.copula
                } else {
                    chooser.refit(&pair, &edge.copula, watch)?
                };
                Ok(Edge { copula, ..*edge })
            })?);
        }
        Vine::new(trees, &self.order())
    }
}
