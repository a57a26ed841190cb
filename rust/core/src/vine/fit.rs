//! Grows a vine one tree per call. The caller decides when to stop.

use std::sync::Arc;

use super::layout::Link;
use super::skeleton::{Skeleton, row_count};
use super::{Edge, Structure, Vine};
use crate::error::{Error, Result};
use crate::pair::column::Column;
use crate::pair::kernel::Function;
use crate::pair::selection::{Sample, Selection};
use crate::parallel::Watch;
use crate::rank::{Ranks, TauMatrix};

#[derive(Clone)]
struct Observed {
    column: Arc<Column>,
    ranks: Option<Arc<Ranks>>,
}

pub struct Fitter {
    skeleton: Skeleton,
    selection: Selection,
    rows: usize,
    /// Per slot, its edge's argument on the same side. h waits until a next tree is asked for.
    arguments: Vec<Observed>,
}

impl Fitter {
    /// `u` holds one row per observation, in [0, 1]. Variables of lower tier come first.
    pub fn new(
        u: &[f64],
        tiers: Vec<usize>,
        structure: Structure,
        selection: Selection,
    ) -> Result<Self> {
        let dim = tiers.len();
        let observed = |values| Observed { column: Column::new(values, false), ranks: None };
        Ok(Self {
            rows: row_count(u.len(), dim)?,
            skeleton: Skeleton::new(structure, tiers),
            selection,
            arguments: crate::table::columns(u, dim).into_iter().map(observed).collect(),
        })
    }

    /// Fits the next tree, and returns its log-likelihood (0 unless `scored`) and its number of
    /// parameters.
    pub fn grow(&mut self, scored: bool, watch: &Watch) -> Result<(f64, usize)> {
        if self.skeleton.is_complete() || self.arguments.is_empty() {
            return Err(Error::Shape("the vine has no further tree".into()));
        }
        let groups = self.skeleton.groups();
        let observed = self.observe(&groups, watch)?;
        let mut end = 0;
        let place = |group: &Vec<usize>| {
            end += group.len();
            end - group.len()..end
        };
        let places: Vec<_> = groups.iter().map(place).collect();
        let tasks = groups.iter().zip(places);
        // The later trees of a C- or D-vine compare nothing.
        let cost = if self.skeleton.structure == Structure::R { 20 * self.rows } else { 0 };
        let pairs = watch.map(tasks, cost, |(group, place)| {
            let edges = self.choose_edges(group, &observed[place.clone()], watch)?;
            Ok(Vec::from_iter(edges.iter().map(|edge| edge.map(|k| (group[k], place.start + k)))))
        })?;
        let pairs = pairs.concat();
        let fitted = watch.map(pairs.iter(), 100 * self.rows, |pair| {
            let [x, y] =
                pair.map(|(_, k)| Sample { column: &observed[k].0, ranks: &observed[k].1 });
            let copula = self.selection.select(x, y, watch)?;
            let loglik: f64 = if copula.is_product() || !scored {
                0.0
            } else {
                copula.log_densities(x.column, y.column).iter().sum()
            };
            let variables = pair.map(|(slot, _)| self.skeleton.slots[slot].variable);
            Ok((Edge { variables, copula }, loglik))
        })?;
        let (tree, logliks): (Vec<Edge>, Vec<f64>) = fitted.into_iter().unzip();

        for (pair, edge) in pairs.iter().zip(&tree) {
            self.arguments.extend(pair.map(|(_, k)| Observed {
                column: observed[k].0.clone(),
                ranks: edge.copula.is_product().then(|| observed[k].1.clone()),
            }));
        }
        let links: Vec<Link> = pairs.iter().map(|pair| pair.map(|(slot, _)| slot)).collect();
        let parameters = tree.iter().map(|edge| edge.copula.parameter_count()).sum();
        self.skeleton.push(tree, &links);
        Ok((logliks.iter().sum(), parameters))
    }

    /// The vine of the first `trees` trees.
    pub fn vine(&self, trees: usize) -> Result<Vine> {
        self.skeleton.vine(trees)
    }

    /// The observations and ranks of the groups' slots. The last tree's are freed on the way.
    fn observe(
        &mut self,
        groups: &[Vec<usize>],
        watch: &Watch,
    ) -> Result<Vec<(Arc<Column>, Arc<Ranks>)>> {
        let arguments = std::mem::take(&mut self.arguments);
        let task = |&slot: &usize| {
            let through = self.skeleton.trees.last().map(|tree| {
                let copula = &tree[slot / 2].copula;
                let copula = if slot % 2 == 0 { copula.clone() } else { copula.swapped() };
                (copula, arguments[slot ^ 1].column.clone())
            });
            (arguments[slot].clone(), through)
        };
        let tasks: Vec<_> = groups.iter().flatten().map(task).collect();
        drop(arguments);
        watch.map(tasks.into_iter(), 30 * self.rows, |(own, through)| {
            let column = match through {
                Some((copula, other)) => copula.transform(Function::H, &own.column, &other),
                None => own.column,
            };
            let ranks = own.ranks.unwrap_or_else(|| Arc::new(Ranks::new(column.values())));
            Ok((column, ranks))
        })
    }

    fn choose_edges(
        &self,
        group: &[usize],
        observed: &[(Arc<Column>, Arc<Ranks>)],
        watch: &Watch,
    ) -> Result<Vec<[usize; 2]>> {
        if group.len() == 2 {
            return Ok(vec![[0, 1]]);
        }
        let tiers: Vec<usize> = group.iter().map(|&slot| self.skeleton.tiers[slot]).collect();
        // As in the authors' code, a C-vine chooses only its first root.
        let later_root = self.skeleton.structure == Structure::C && !self.skeleton.trees.is_empty();
        if later_root || !self.skeleton.structure.needs_weights(&tiers) {
            return Ok(self.skeleton.structure.edges(&tiers, &|_, _| 0.0));
        }
        let ranks: Vec<&Ranks> = observed.iter().map(|(_, ranks)| &**ranks).collect();
        let taus = TauMatrix::new(&ranks, watch)?;
        Ok(self.skeleton.structure.edges(&tiers, &|i, j| taus.get(i, j).abs()))
    }
}
