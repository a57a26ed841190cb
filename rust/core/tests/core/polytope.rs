use ndarray::{Array1, Array2, Axis, array, concatenate};
use proptest::prelude::*;
use vineda_core::parallel::Watch;
use vineda_core::polytope::Polytope;

proptest! {
    #![proptest_config(crate::seeded(0, 256))]

    /// The conditions of Karush, Kuhn and Tucker prove the optimum. Every row stands twice.
    #[test]
    fn the_answer_is_optimal(
        cells in prop::collection::vec(-1.0..1.0_f64, 40),
        inside in prop::collection::vec(-3.0..3.0_f64, 4),
        equalities in 0..4_usize,
    ) {
        let rows = Array2::from_shape_vec((10, 4), cells).unwrap();
        let normals = concatenate![Axis(0), rows, &rows * 3.0];
        let room = Array1::from_shape_fn(20, |i| if i % 10 < equalities { 0.0 } else { 0.3 });
        let b = normals.dot(&Array1::from(inside)) - room;
        let polytope = Polytope::new(normals.view(), equalities);
        let [z, multipliers] = polytope.shortest(b.view(), &Watch::new(&|| false))?.unwrap();
        prop_assert!((&z - normals.t().dot(&multipliers)).iter().all(|gap| gap.abs() < 1e-9));
        for (i, slack) in (normals.dot(&z) - b).into_iter().enumerate() {
            prop_assert!(slack > -1e-9 && (slack * multipliers[i]).abs() < 1e-8);
            let holds = if i < equalities { slack < 1e-9 } else { multipliers[i] > -1e-12 };
            prop_assert!(holds);
        }
    }
}

#[test]
fn contradictions_have_no_answer() {
    for normals in [array![[1.0, 1.0], [-2.0, -2.0]], array![[1.0, 1.0], [0.0, 0.0]]] {
        let polytope = Polytope::new(normals.view(), 0);
        let found = polytope.shortest(array![1.0, 1.0].view(), &Watch::new(&|| false));
        assert!(found.unwrap().is_none());
    }
}
