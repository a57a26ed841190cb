//! `vineda._core`: a thin layer over `vineda-core`. Python validates values; this checks shapes.

mod arrays;
mod differences;
mod front;
mod gaussian_process;
mod margins;
mod memory;
mod pair;
mod polytope;
mod rank;
mod runtime;
mod select;
mod vine;

#[pyo3::pymodule]
mod _core {
    #[pymodule_export]
    #[expect(non_upper_case_globals)]
    const __version__: &str = env!("CARGO_PKG_VERSION");

    #[pymodule_export]
    use super::{
        differences::{difference_quotients, equilibrate, moved_points, resize_steps},
        front::{
            hypervolume, hypervolume_contributions, hypervolume_gains, non_dominated, pareto_ranks,
            thinning_order,
        },
        gaussian_process::GaussianProcess,
        margins::{
            KernelTables, normal_cdf, normal_margins, normal_moments, normal_quantile, silverman,
            standardized,
        },
        memory::{memory_sample, memory_start, memory_update, memory_values},
        pair::{PairKernel, parameter_from_tau},
        polytope::shortest_vectors,
        rank::{independence_test, kendall_matrix, kendall_tau, mean_ranks, rising_order},
        runtime::{get_num_threads, set_num_threads, set_simd_level, simd_level, simd_levels},
        select::{VineSelector, refit_vine},
        vine::{VineFitter, VineKernel, check_families, spanning_parents},
    };
}
