use ndarray::{Array2, Axis};
use proptest::prelude::*;
use vineda_core::memory::matrix::cholesky;
use vineda_core::memory::{Margin, steps, tree};
use vineda_core::parallel::Watch;

fn matrix(rows: usize, columns: usize) -> impl Strategy<Value = Array2<f64>> {
    prop::collection::vec(-1.0..1.0, rows * columns)
        .prop_map(move |cells| Array2::from_shape_vec((rows, columns), cells).unwrap())
}

fn distance(a: &Array2<f64>, b: &Array2<f64>) -> f64 {
    (a - b).fold(0.0, |most, gap| gap.abs().max(most))
}

proptest! {
    #![proptest_config(crate::seeded(0, 256))]

    #[test]
    fn the_fold_stays_in_bounds_and_inverts(latent in -100.0..100.0, x in -1.0..=3.0) {
        let margin = Margin::new(-1.0, 3.0, 4.0, 0.0, false);
        prop_assert!((-1.0..=3.0).contains(&margin.value(latent)));
        prop_assert!((margin.value(margin.latent(x)) - x).abs() < 1e-14);
        prop_assert!((margin.value(latent + 1e-6) - margin.value(latent)).abs() < 1.001e-6);
    }

    #[test]
    fn straightening_keeps_the_centre(mean in -1.2..3.2, sd in 1e-9..0.1) {
        let mut margin = Margin::new(-1.0, 3.0, 4.0, 0.0, false);
        let before = margin.value(mean);
        let (moved, _) = margin.straighten(mean, sd);
        prop_assert!((margin.value(moved) - before).abs() < 1e-14);
    }

    #[test]
    fn steps_are_orthogonal_and_mirrored(noise in matrix(4, 6)) {
        let steps = steps::spread(noise.view(), 8, true, &Watch::new(&|| false)).unwrap();
        let (first, second) = steps.view().split_at(Axis(0), 4);
        prop_assert!(distance(&first.dot(&first.t()), &(Array2::eye(4) * 6.0)) < 1e-10);
        prop_assert_eq!(-&first, second);
    }

    #[test]
    fn cholesky_gives_the_matrix_back(root in matrix(7, 9)) {
        let square = root.dot(&root.t());
        let factor = cholesky(&square, &Watch::new(&|| false)).unwrap();
        prop_assert!(distance(&factor.dot(&factor.t()), &square) < 1e-12);
        prop_assert_eq!(factor.row(0).sum(), factor[[0, 0]]);
    }

    /// A change B of the precision matrix is the gradient Aᵀ B A, up to its sign.
    #[test]
    fn the_projection_keeps_a_chains_edges_and_drops_the_rest(rho in 0.3..0.95_f64, i in 0..4_usize) {
        let watch = Watch::new(&|| false);
        let chain = Array2::from_shape_fn((5, 5), |(a, b)| rho.powi(a.abs_diff(b) as i32));
        let factor = cholesky(&chain, &watch).unwrap();
        let mut edge = Array2::zeros((5, 5));
        (edge[[i, i + 1]], edge[[i + 1, i]]) = (1.0, 1.0);
        let kept = factor.t().dot(&edge).dot(&factor);
        prop_assert!(distance(&tree::projected(&factor, &kept, &watch).unwrap(), &kept) < 5e-3);

        // Residuals that are two edges apart meet only through the variable between them.
        let mut far = Array2::zeros((5, 5));
        (far[[1, 3]], far[[3, 1]]) = (1.0, 1.0);
        let projected = tree::projected(&factor, &far, &watch).unwrap();
        prop_assert!(projected.iter().map(|x| x * x).sum::<f64>() < 2.0 * rho * rho);
    }
}
