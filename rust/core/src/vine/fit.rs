//! Grows a vine one tree per call. The caller decides when to stop.

use std::sync::Arc;

use super::layout::{Link, Slot, first_slots, next_slots};
use super::{Edge, Structure, Vine};
use crate::error::{Error, Result};
use crate::pair::column::Column;
use crate::pair::kernel::Function;
use crate::pair::selection::{Sample, Selection};
use crate::parallel::Watch;
use crate::rank::{MAX_ROWS, Ranks, TauMatrix};

#[derive(Clone)]
struct Observed {
    column: Arc<Column>,
    ranks: Option<Arc<Ranks>>,
}

pub struct Fitter {
    structure: Structure,
    selection: Selection,
    rows: usize,
    variable_tiers: Vec<usize>,
    trees: Vec<Vec<Edge>>,
    /// What the next tree can read. A slot's tier is the highest among the variables it involves.
    slots: Vec<Slot>,
    tiers: Vec<usize>,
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
        if dim == 0 || u.is_empty() || !u.len().is_multiple_of(dim) || u.len() / dim > MAX_ROWS {
            return Err(Error::Shape(format!(
                "u must have {dim} columns and 1 to {MAX_ROWS} rows"
            )));
        }
        let observed = |values| Observed { column: Column::new(values, false), ranks: None };
        Ok(Self {
            structure,
            selection,
            rows: u.len() / dim,
            variable_tiers: tiers.clone(),
            trees: Vec::new(),
            slots: first_slots(dim),
            tiers,
            arguments: crate::table::columns(u, dim).into_iter().map(observed).collect(),
        })
    }

    /// Fits the next tree, and returns its log-likelihood (0 unless `scored`) and its number of
    /// parameters.
    pub fn grow(&mut self, scored: bool, watch: &Watch) -> Result<(f64, usize)> {
        if self.trees.len() + 1 >= self.variable_tiers.len() || self.arguments.is_empty() {
            return Err(Error::Shape("the vine has no further tree".into()));
        }
        let groups = self.groups();
        let observed = self.observe(&groups, watch)?;
        let mut end = 0;
        let place = |group: &Vec<usize>| {
            end += group.len();
            end - group.len()..end
        };
        let places: Vec<_> = groups.iter().map(place).collect();
        let tasks = groups.iter().zip(places);
        // The later trees of a C- or D-vine compare nothing.
        let cost = if self.structure == Structure::R { 20 * self.rows } else { 0 };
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
            let variables = pair.map(|(slot, _)| self.slots[slot].variable);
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
        self.tiers =
            links.iter().flat_map(|&[a, b]| [self.tiers[a].max(self.tiers[b]); 2]).collect();
        self.slots = next_slots(&self.slots, &links);
        let parameters = tree.iter().map(|edge| edge.copula.parameter_count()).sum();
        self.trees.push(tree);
        Ok((logliks.iter().sum(), parameters))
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
    fn groups(&self) -> Vec<Vec<usize>> {
        let mut all: Vec<usize> = (0..self.slots.len()).collect();
        all.sort_by_key(|&slot| (self.slots[slot].context, self.tiers[slot]));
        let groups = all.chunk_by(|&a, &b| self.slots[a].context == self.slots[b].context);
        groups.filter(|group| group.len() > 1).map(<[usize]>::to_vec).collect()
    }

    /// The observations and ranks of the groups' slots. The last tree's are freed on the way.
    fn observe(
        &mut self,
        groups: &[Vec<usize>],
        watch: &Watch,
    ) -> Result<Vec<(Arc<Column>, Arc<Ranks>)>> {
        let arguments = std::mem::take(&mut self.arguments);
        let task = |&slot: &usize| {
            let through = self.trees.last().map(|tree| {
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
        let tiers: Vec<usize> = group.iter().map(|&slot| self.tiers[slot]).collect();
        // As in the authors' code, a C-vine chooses only its first root.
        let later_root = self.structure == Structure::C && !self.trees.is_empty();
        if later_root || !self.structure.needs_weights(&tiers) {
            return Ok(self.structure.edges(&tiers, &|_, _| 0.0));
        }
        let ranks: Vec<&Ranks> = observed.iter().map(|(_, ranks)| &**ranks).collect();
        let taus = TauMatrix::new(&ranks, watch)?;
        Ok(self.structure.edges(&tiers, &|i, j| taus.get(i, j).abs()))
    }
}
