//! What flows through an arc: one number, or eight columns of the design matrix at once.

use harmonics::simd::{Eight, Lanes};

pub trait Element: Copy + Send + Sync {
    const ZERO: Self;

    /// `self + factor·other`
    fn plus<L: Lanes>(self, l: L, factor: f64, other: Self) -> Self;

    /// Σ factors·values, in several partial sums so that the additions overlap.
    #[inline(always)]
    fn dot<L: Lanes>(l: L, factors: &[f64], values: &[Self]) -> Self {
        let mut sums = [Self::ZERO; 8];
        let (blocks, rest) = factors.as_chunks::<8>();
        for (factors, values) in blocks.iter().zip(values.as_chunks::<8>().0) {
            for i in 0..8 {
                sums[i] = sums[i].plus(l, factors[i], values[i]);
            }
        }
        for (factor, value) in rest.iter().zip(&values[8 * blocks.len()..]) {
            sums[0] = sums[0].plus(l, *factor, *value);
        }
        for half in [4, 2, 1] {
            for i in 0..half {
                sums[i] = sums[i].plus(l, 1.0, sums[i + half]);
            }
        }
        sums[0]
    }
}

/// Sets `out[i]` to Σ taps[j]·input[i + j].
#[inline(always)]
pub fn correlate<L: Lanes, T: Element>(l: L, taps: &[f64], input: &[T], out: &mut [T]) {
    if const { size_of::<T>() == 8 } {
        correlate_blocks::<L, T, 32>(l, taps, input, out)
    } else {
        correlate_blocks::<L, T, 8>(l, taps, input, out)
    }
}

#[inline(always)]
fn correlate_blocks<L: Lanes, T: Element, const N: usize>(
    l: L,
    taps: &[f64],
    input: &[T],
    out: &mut [T],
) {
    let (blocks, rest) = out.as_chunks_mut::<N>();
    for (block, out) in blocks.iter_mut().enumerate() {
        let mut sums = [T::ZERO; N];
        for (tap, values) in taps.iter().zip(input[block * N..].windows(N)) {
            for i in 0..N {
                sums[i] = sums[i].plus(l, *tap, values[i]);
            }
        }
        *out = sums;
    }
    for (i, out) in rest.iter_mut().enumerate() {
        *out = T::dot(l, taps, &input[blocks.len() * N + i..]);
    }
}

/// Adds `factor` times `column` to `out`.
#[inline(always)]
pub fn add_multiple<L: Lanes, T: Element>(l: L, column: &[f64], factor: T, out: &mut [T]) {
    for (out, entry) in out.iter_mut().zip(column) {
        *out = out.plus(l, *entry, factor);
    }
}

impl Element for f64 {
    const ZERO: Self = 0.0;

    #[inline(always)]
    fn plus<L: Lanes>(self, _: L, factor: f64, other: Self) -> Self {
        self + factor * other
    }
}

impl Element for Eight {
    const ZERO: Self = Eight::ZERO;

    #[inline(always)]
    fn plus<L: Lanes>(self, l: L, factor: f64, other: Self) -> Self {
        l.store(l.mul_add(l.splat(factor), l.load(&other), l.load(&self)))
    }
}
