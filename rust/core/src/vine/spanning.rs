//! The choice of edges among slots that share a context: a star, a path or any spanning tree.
//!
//! Every slot has a *tier*. Lower tiers are joined up before higher ones, which puts their
//! variables first in the sampling order. Within a tier, the weights |τ| decide, and equal
//! weights go to the lowest index.

#[derive(Clone, Copy, PartialEq)]
pub enum Structure {
    C,
    D,
    R,
}

type Weight<'a> = &'a dyn Fn(usize, usize) -> f64;

impl Structure {
    /// Whether [`Self::edges`] will look at the weights. `tiers` is in rising order.
    pub(super) fn needs_weights(self, tiers: &[usize]) -> bool {
        tiers.len() > 2
            && match self {
                Self::C => tiers[0] == tiers[1],
                Self::D => tiers.windows(2).any(|pair| pair[0] == pair[1]),
                Self::R => true,
            }
    }

    /// Pairs of indices into `tiers`, which is in rising order.
    pub(super) fn edges(self, tiers: &[usize], weight: Weight) -> Vec<[usize; 2]> {
        match self {
            Self::C => {
                let root = star_root(tiers, weight);
                (0..tiers.len()).filter(|&k| k != root).map(|k| [root, k]).collect()
            }
            Self::D => path(tiers, weight).windows(2).map(|pair| [pair[0], pair[1]]).collect(),
            Self::R => maximum_spanning_tree(tiers, weight),
        }
    }
}

/// The first candidate with the highest score.
fn best(candidates: impl Iterator<Item = usize>, score: impl Fn(usize) -> f64) -> (usize, f64) {
    let scored = candidates.map(|candidate| (candidate, score(candidate)));
    scored.reduce(|top, next| if next.1 > top.1 { next } else { top }).unwrap_or((0, 0.0))
}

fn star_root(tiers: &[usize], weight: Weight) -> usize {
    let lowest = tiers.partition_point(|&tier| tier == tiers[0]);
    best(0..lowest, |root| (0..tiers.len()).map(|k| weight(root, k)).sum()).0
}

/// Cheapest insertion (Rosenkrantz, Stearns and Lewis) into a tour through a dummy node of weight
/// zero, which is cut there. Each tier extends the path of the tiers before at its end.
fn path(tiers: &[usize], weight: Weight) -> Vec<usize> {
    let dummy = tiers.len();
    let weight = |a, b| if a == dummy || b == dummy { 0.0 } else { weight(a, b) };
    let mut next = vec![dummy; dummy + 1];
    let (mut end, mut start) = (dummy, 0);
    for tier in tiers.chunk_by(|a, b| a == b) {
        let mut waiting: Vec<usize> = (start..start + tier.len()).collect();
        start += tier.len();
        // The nodes that a new one may follow, and each waiting node's best choice among them.
        let mut open = vec![end];
        let choose = |node, after: &[usize], next: &[usize]| {
            best(after.iter().copied(), |a| {
                weight(a, node) + weight(node, next[a]) - weight(a, next[a])
            })
        };
        // Alone, every node gains nothing. The heaviest pair is the best start.
        let heaviest =
            |node| best(waiting.iter().copied().filter(|&k| k != node), |k| weight(node, k)).1;
        let gain = |node| if end == dummy { heaviest(node) } else { weight(end, node) };
        let mut choices: Vec<_> = waiting.iter().map(|&node| (end, gain(node))).collect();
        while !waiting.is_empty() {
            let index = best(0..waiting.len(), |k| choices[k].1).0;
            let (node, after) = (waiting.remove(index), choices.remove(index).0);
            (next[node], next[after]) = (next[after], node);
            open.push(node);
            if next[node] == dummy {
                end = node;
            }
            for (&other, choice) in waiting.iter().zip(&mut choices) {
                *choice = if choice.0 == after {
                    choose(other, &open, &next)
                } else {
                    choose(other, &[choice.0, after, node], &next)
                };
            }
        }
    }
    std::iter::successors(Some(next[dummy]), |&node| next.get(node).copied()).take(dummy).collect()
}

/// Prim's algorithm from node 0, one tier after the other. An edge is `[parent, child]`.
pub fn maximum_spanning_tree(tiers: &[usize], weight: Weight) -> Vec<[usize; 2]> {
    let mut waiting: Vec<_> = (1..tiers.len()).map(|node| (node, 0, weight(0, node))).collect();
    let mut edges = Vec::with_capacity(waiting.len());
    while let Some(&(first, ..)) = waiting.first() {
        let lowest = waiting.partition_point(|entry| tiers[entry.0] == tiers[first]);
        let (node, parent, _) = waiting.remove(best(0..lowest, |k| waiting[k].2).0);
        edges.push([parent, node]);
        for entry in &mut waiting {
            let through = weight(node, entry.0);
            if through > entry.2 {
                *entry = (entry.0, node, through);
            }
        }
    }
    edges
}
