//! The likelihood of a pair copula on weighted rows, whose values may be known only to lie in
//! intervals. A row's term is the logarithm of the mean density over what is known.

use std::sync::LazyLock;

use crate::math::quadrature::gauss_legendre;
use crate::pair::PairCopula;
use crate::pair::kernel::Function;

/// A narrower interval counts as a point.
const THIN: f64 = 1e-7;
/// Differences of a rough CDF serve rectangles with wider sides. Quadrature serves the others.
const WIDE: f64 = 0.1;
/// Differences of probabilities cannot resolve less.
const LEAST_DENSITY: f64 = 1e-12;
static NODES: LazyLock<Vec<(f64, f64)>> = LazyLock::new(|| gauss_legendre(5).collect());

/// One variable of a pair. A value with limits is only a guess between them.
#[derive(Clone, Copy)]
pub struct Margin<'a> {
    pub values: &'a [f64],
    pub limits: Option<[&'a [f64]; 2]>,
}

impl Margin<'_> {
    fn interval(&self, row: usize) -> [f64; 2] {
        let limits = self.limits.map(|ends| ends.map(|end| end[row]));
        limits.filter(|[low, high]| high - low > THIN).unwrap_or([self.values[row]; 2])
    }
}

/// Rows of one kind: the limits of the first and the second argument, and the weights.
#[derive(Default)]
struct Rows {
    first: [Vec<f64>; 2],
    second: [Vec<f64>; 2],
    weights: Vec<f64>,
}

type Row = ([f64; 2], [f64; 2], f64);

impl Rows {
    fn push(&mut self, (first, second, weight): Row) {
        for end in 0..2 {
            self.first[end].push(first[end]);
            self.second[end].push(second[end]);
        }
        self.weights.push(weight);
    }

    /// The mean density along the first argument's interval, at these second arguments.
    fn strips(&self, copula: &PairCopula, second: &[f64]) -> Vec<f64> {
        let [low, high] = self.first.each_ref().map(|end| copula.apply(Function::H, end, second));
        (0..low.len()).map(|k| (high[k] - low[k]) / (self.first[1][k] - self.first[0][k])).collect()
    }

    fn by_quadrature(&self, copula: &PairCopula) -> Vec<f64> {
        let mut means = vec![0.0; self.weights.len()];
        for &(node, weight) in NODES.iter() {
            let ends = self.second[0].iter().zip(&self.second[1]);
            let second: Vec<f64> = ends.map(|(low, high)| low + node * (high - low)).collect();
            for (mean, strip) in means.iter_mut().zip(self.strips(copula, &second)) {
                *mean += weight * strip;
            }
        }
        means
    }

    fn by_corners(&self, copula: &PairCopula) -> Vec<f64> {
        let [a, b, c, d] = [(1, 1), (0, 1), (1, 0), (0, 0)]
            .map(|(i, j)| copula.apply(Function::RoughCdf, &self.first[i], &self.second[j]));
        let side = |ends: &[Vec<f64>; 2], k: usize| ends[1][k] - ends[0][k];
        let area = |k| side(&self.first, k) * side(&self.second, k);
        (0..a.len()).map(|k| ((a[k] - b[k]) - (c[k] - d[k])) / area(k)).collect()
    }
}

#[derive(Default)]
pub struct Observations {
    /// Every row's values and weight, with the guesses for intervals.
    pub guesses: [Vec<f64>; 3],
    /// The rows without an interval, if there are others too.
    points: Option<[Vec<f64>; 2]>,
    /// The next two hold the wider interval first: at index 1, the arguments are exchanged.
    strips: [Rows; 2],
    narrow: [Rows; 2],
    wide: Rows,
    /// In the order of [`Self::terms`].
    pub weights: Vec<f64>,
}

impl Observations {
    /// The chosen rows of two variables, each with its weight.
    pub fn new(x: Margin, y: Margin, rows: impl Iterator<Item = (usize, f64)>) -> Self {
        let mut all = Self::default();
        let mut points = (x.limits.is_some() || y.limits.is_some()).then(<[Vec<f64>; 2]>::default);
        let mut rectangles: Vec<Row> = Vec::new();
        for (row, weight) in rows {
            let guess = [x.values[row], y.values[row], weight];
            all.guesses.iter_mut().zip(guess).for_each(|(column, value)| column.push(value));
            let (u, v) = (x.interval(row), y.interval(row));
            match (u[0] < u[1], v[0] < v[1]) {
                (true, true) => rectangles.push((u, v, weight)),
                (true, false) => all.strips[0].push((u, v, weight)),
                (false, true) => all.strips[1].push((v, u, weight)),
                (false, false) => {
                    points.iter_mut().flatten().zip(guess).for_each(|(column, x)| column.push(x));
                    all.weights.push(weight);
                }
            }
        }
        // Two discrete variables have few different rows.
        let key = |(u, v, _): &Row| [u[0], u[1], v[0], v[1]].map(f64::to_bits);
        rectangles.sort_by_key(key);
        for same in rectangles.chunk_by(|a, b| key(a) == key(b)) {
            let ((u, v, _), weight) = (same[0], same.iter().map(|row| row.2).sum());
            match (u[1] - u[0], v[1] - v[0]) {
                (across, along) if across.min(along) > WIDE => all.wide.push((u, v, weight)),
                (across, along) if across >= along => all.narrow[0].push((u, v, weight)),
                _ => all.narrow[1].push((v, u, weight)),
            }
        }
        for rows in all.strips.iter().chain(&all.narrow).chain([&all.wide]) {
            all.weights.extend(&rows.weights);
        }
        Self { points, ..all }
    }

    pub fn terms(&self, copula: &PairCopula) -> Vec<f64> {
        let Some([u, v]) = &self.points else {
            return copula.apply(Function::LogPdf, &self.guesses[0], &self.guesses[1]);
        };
        let facing = [copula.clone(), copula.swapped()];
        let strips =
            self.strips.iter().zip(&facing).map(|(rows, c)| rows.strips(c, &rows.second[0]));
        let narrow = self.narrow.iter().zip(&facing).map(|(rows, c)| rows.by_quadrature(c));
        let means = strips.chain(narrow).chain([self.wide.by_corners(copula)]).flatten();
        let mut terms = copula.apply(Function::LogPdf, u, v);
        terms.extend(means.map(|mean| mean.max(LEAST_DENSITY).ln()));
        terms
    }

    pub fn total(&self, terms: &[f64]) -> f64 {
        terms.iter().zip(&self.weights).map(|(term, weight)| term * weight).sum()
    }
}
