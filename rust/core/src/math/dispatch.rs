//! Picks the instruction set at run time, so that one binary runs everywhere.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pulp::Arch;

/// What this processor can run, best first.
static LEVELS: LazyLock<Vec<(&str, Arch)>> = LazyLock::new(|| {
    let levels = [
        #[cfg(target_arch = "x86_64")]
        pulp::x86::V4::try_new().map(|simd| ("avx512", Arch::V4(simd))),
        #[cfg(target_arch = "x86_64")]
        pulp::x86::V3::try_new().map(|simd| ("avx2", Arch::V3(simd))),
        #[cfg(target_arch = "aarch64")]
        pulp::aarch64::Neon::try_new().map(|simd| ("neon", Arch::Neon(simd))),
        Some(("portable", Arch::Scalar)),
    ];
    levels.into_iter().flatten().collect()
});
static CHOSEN: AtomicUsize = AtomicUsize::new(0);

pub fn levels() -> Vec<&'static str> {
    LEVELS.iter().map(|&(name, _)| name).collect()
}

/// The name and handle of the level in use.
pub fn level() -> (&'static str, Arch) {
    LEVELS[CHOSEN.load(Relaxed)]
}

/// Switches the whole process to one of [`levels`], and says whether `name` is one.
pub fn set_level(name: &str) -> bool {
    let index = LEVELS.iter().position(|&(known, _)| known == name);
    index.inspect(|&index| CHOSEN.store(index, Relaxed)).is_some()
}

/// Defines a function that is compiled once per instruction set. Its first "argument" names the
/// SIMD handle, and its references are all `&'a`.
///
/// Only inlined code gets the instruction set, so whatever the body calls on lanes must be
/// `#[inline(always)]`, closures included.
#[macro_export]
macro_rules! dispatched {
    ($(#[$meta:meta])* $vis:vis fn $name:ident $(<$generic:ident: $bound:path>)?
     ($simd:ident $(, $arg:ident: $ty:ty)* $(,)?) -> $ret:ty $body:block) => {
        $(#[$meta])*
        $vis fn $name<'a $(, $generic: $bound)?>($($arg: $ty),*) -> $ret {
            struct Call<'a $(, $generic)?> { $($arg: $ty),* }
            impl<'a $(, $generic: $bound)?> pulp::WithSimd for Call<'a $(, $generic)?> {
                type Output = $ret;
                #[inline(always)]
                fn with_simd<S: pulp::Simd>(self, $simd: S) -> $ret {
                    let Call { $($arg),* } = self;
                    $body
                }
            }
            $crate::math::dispatch::level().1.dispatch(Call { $($arg),* })
        }
    };
}
pub(crate) use dispatched;
