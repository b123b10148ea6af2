//! The interpolation weights: a non-uniform-FFT window in angle, a polynomial in radius.

use std::f64::consts::PI;

use crate::simd::{Eight, Lanes};

/// The widest window, at which rounding takes over.
pub const MAX_WIDTH: usize = 14;

/// The "exponential of semicircle" window (Barnett, Magland and af Klinteberg 2019), for a grid
/// twice as fine as the signal needs. Each further point gives about one more digit.
pub struct Window {
    pub width: usize,
    /// Highest power first; each tap is a polynomial in the offset, one tap per lane.
    powers: Vec<[Eight; 2]>,
}

fn shape(width: usize, cells: f64) -> f64 {
    let z = 2.0 * cells / width as f64;
    (2.3 * width as f64 * ((1.0 - z * z).max(0.0).sqrt() - 1.0)).exp()
}

/// The Chebyshev nodes of [−1, 1].
pub fn nodes(count: usize) -> impl Iterator<Item = f64> {
    (0..count).map(move |i| (PI * (i as f64 + 0.5) / count as f64).cos())
}

/// The powers, highest first, of the polynomial through `values` at the Chebyshev nodes.
fn fit(mut values: Vec<f64>) -> Vec<f64> {
    let x: Vec<f64> = nodes(values.len()).collect();
    // Björck and Pereyra's solution of a Vandermonde system.
    for k in 1..x.len() {
        for i in (k..x.len()).rev() {
            values[i] = (values[i] - values[i - 1]) / (x[i] - x[i - k]);
        }
    }
    for k in (0..x.len() - 1).rev() {
        for i in k..x.len() - 1 {
            values[i] -= x[k] * values[i + 1];
        }
    }
    values.reverse();
    values
}

impl Window {
    pub fn width_for(tolerance: f64) -> usize {
        let digits = (-tolerance.log10() - 1e-9).ceil().max(0.0) as usize;
        (digits + 2).next_multiple_of(2).clamp(6, MAX_WIDTH)
    }

    pub fn new(width: usize) -> Self {
        let terms = width + 2;
        let mut powers = vec![[Eight::ZERO; 2]; terms];
        for tap in 0..width {
            let cells = |x: f64| (tap + 1) as f64 - (width as f64 + x + 1.0) / 2.0;
            let fitted = fit(nodes(terms).map(|x| shape(width, cells(x))).collect());
            for (power, value) in powers.iter_mut().zip(fitted) {
                power[tap / 8].0[tap % 8] = value;
            }
        }
        Self { width, powers }
    }

    /// The window's Fourier transform at `frequency`, in radians per cell.
    pub fn transform(&self, frequency: f64) -> f64 {
        const PER_CELL: usize = 8;
        let cells = (0..self.width * PER_CELL / 2).map(|i| (i as f64 + 0.5) / PER_CELL as f64);
        let sum: f64 = cells.map(|x| shape(self.width, x) * (frequency * x).cos()).sum();
        2.0 * sum / PER_CELL as f64
    }

    /// The weights of cells i + 1 − W/2 ..= i + W/2 for a point at i + (offset + 1)/2.
    #[inline(always)]
    pub fn weights<L: Lanes, const W: usize>(&self, l: L, offset: f64) -> [f64; 16] {
        let (x, powers) = (l.splat(offset), &self.powers[..W + 2]);
        let mut taps = [l.load(&powers[0][0]), l.load(&powers[0][1])];
        for power in &powers[1..] {
            taps[0] = l.mul_add(taps[0], x, l.load(&power[0]));
            if W > 8 {
                taps[1] = l.mul_add(taps[1], x, l.load(&power[1]));
            }
        }
        bytemuck::cast([l.store(taps[0]), l.store(taps[1])])
    }
}

/// Lagrange interpolation between eight Chebyshev radii, one per lane.
pub struct Radial([Eight; 8]);

impl Radial {
    pub fn new() -> Self {
        let basis = |lane: usize| fit((0..8).map(|i| f64::from(i == lane)).collect());
        let bases: Vec<_> = (0..8).map(basis).collect();
        Self(std::array::from_fn(|power| Eight::from_fn(|lane| bases[lane][power])))
    }

    /// The largest half-thickness of a shell, over its radius, that meets `tolerance`.
    ///
    /// The error of eight nodes on exp(−n·h/r) is 2·(n·h/2r)⁸/8!.
    pub fn reach(degree: usize, tolerance: f64) -> f64 {
        2.0 * (tolerance * 20160.0).powf(0.125) / (degree + 8) as f64
    }

    #[inline(always)]
    pub fn weights<L: Lanes>(&self, l: L, height: f64) -> L::V {
        let mut weights = l.load(&self.0[0]);
        for power in &self.0[1..] {
            weights = l.mul_add(weights, l.splat(height), l.load(power));
        }
        weights
    }
}
