//! From coefficients to a grid on eight radii, and back by the transposed steps.
//!
//! Per order: sum over degree on a few rings, extend colatitude to a full circle, and refine by
//! FFT. Per row: an FFT in longitude. Both divide by the window's transform, so that
//! interpolation with the window gives the field itself.
#![allow(clippy::needless_range_loop)] // Index loops over register arrays unroll best.

use std::f64::consts::TAU;
use std::sync::Arc;

use rayon::prelude::*;
use rustfft::num_complex::Complex64;
use rustfft::{Fft, FftPlanner};

use super::window::Window;
use crate::Legendre;
use crate::scattered::{Octet, Recursion};
use crate::simd::{Eight, Kernel, Lanes, dispatch};

const ZERO: Complex64 = Complex64::ZERO;

/// The sums of C and of S of one order at one colatitude, a radius in each lane.
type Pair = [Eight; 2];

struct Transform {
    size: usize,
    forward: Arc<dyn Fft<f64>>,
    inverse: Arc<dyn Fft<f64>>,
}

impl Transform {
    /// The next size from `least` that is a multiple of four and quick to transform.
    fn size(least: usize) -> usize {
        let smooth = |&size: &usize| {
            let strip = |mut rest: usize, prime: usize| {
                while rest.is_multiple_of(prime) {
                    rest /= prime;
                }
                rest
            };
            size.is_multiple_of(4) && [2, 3].into_iter().fold(size, strip) == 1
        };
        (least..).find(smooth).expect("powers of two never run out")
    }

    fn new(least: usize) -> Self {
        let (size, mut planner) = (Self::size(least), FftPlanner::new());
        Self {
            size,
            forward: planner.plan_fft_forward(size),
            inverse: planner.plan_fft_inverse(size),
        }
    }
}

/// Row j lies at colatitude (j + 1 − W/2)·2π/cells, and column j at that longitude, so a window
/// never wraps.
pub struct Sphere {
    legendre: Arc<Legendre>,
    width: usize,
    coarse: Transform,
    fine: Transform,
    /// The coarse rings of the northern hemisphere.
    rings: Vec<Octet>,
    /// Per frequency from 0: undoes the window and shifts the origin to the first cell.
    sharpen: Vec<Complex64>,
}

impl Sphere {
    pub fn cells_for(degree: usize, width: usize) -> usize {
        Transform::size((4 * degree + 2).max(2 * width))
    }

    pub fn new(legendre: Arc<Legendre>, window: &Window) -> Self {
        let (degree, width) = (legendre.layout.degree, window.width);
        let coarse = Transform::new(2 * degree + 1);
        let fine = Transform::new(Self::cells_for(degree, width));
        let colatitudes = (0..coarse.size / 4).map(|k| (k as f64 + 0.5) * TAU / coarse.size as f64);
        let points: Vec<_> = colatitudes.map(|theta| [theta.sin(), 0.0, theta.cos()]).collect();
        let rings = Octet::group(&points, 1.0, legendre.seed, 1);
        let sharpen = (0..=degree)
            .map(|k| k as f64 * TAU / fine.size as f64)
            .map(|f| {
                Complex64::from_polar(1.0 / window.transform(f), f * (1.0 - width as f64 / 2.0))
            })
            .collect();
        Self { legendre, width, coarse, fine, rings, sharpen }
    }

    /// Cells in a full circle.
    pub fn cells(&self) -> usize {
        self.fine.size
    }

    pub fn rows(&self) -> usize {
        self.cells() / 2 + self.width
    }

    /// Odd, so that the rows of a window fall in different cache sets.
    pub fn stride(&self) -> usize {
        self.cells() + self.width + 1
    }

    /// Takes a colatitude frequency from the coarse circle to the fine one.
    fn refinement(&self) -> Vec<Complex64> {
        let size = self.coarse.size as f64;
        let shift = |k: usize| Complex64::from_polar(1.0 / size, -0.5 * TAU * k as f64 / size);
        self.sharpen.iter().enumerate().map(|(k, factor)| factor * shift(k)).collect()
    }

    /// Fills `grid`. `attenuation[n]` is (R/r)^(n+1) on the eight radii.
    pub fn synthesize(&self, vector: &[f64], attenuation: &[Eight], grid: &mut [Eight]) {
        let (degree, refinement) = (self.legendre.layout.degree, self.refinement());
        let spectrum: Vec<_> = (0..=degree)
            .into_par_iter()
            .map(|m| {
                let scaled = |(k, norm): (usize, &f64)| {
                    let pair = self.legendre.layout.pair(vector, m + k, m);
                    pair.map(|x| Eight(attenuation[m + k].0.map(|a| a * x * norm)))
                };
                let terms: Vec<_> = self.legendre.norm(m).iter().enumerate().map(scaled).collect();
                let sums = dispatch(SumDegrees { sphere: self, m, terms: &terms });
                self.refine(m, &sums, &refinement)
            })
            .collect();
        let cells = self.cells();
        grid.par_chunks_mut(self.stride()).enumerate().for_each_init(
            || self.row_buffers(),
            |(circles, scratch), (j, row)| {
                // Two real radii share one complex transform.
                circles.fill(ZERO);
                for (m, order) in spectrum.iter().enumerate() {
                    let [c, s] = &order[j];
                    let half = 0.5 * self.sharpen[m];
                    for (i, circle) in circles.chunks_exact_mut(cells).enumerate() {
                        let (a, b) = (2 * i, 2 * i + 1);
                        circle[m] += half * Complex64::new(c.0[a] + s.0[b], c.0[b] - s.0[a]);
                        circle[if m == 0 { 0 } else { cells - m }] +=
                            half.conj() * Complex64::new(c.0[a] - s.0[b], c.0[b] + s.0[a]);
                    }
                }
                self.fine.inverse.process_with_scratch(circles, scratch);
                for (i, circle) in circles.chunks_exact(cells).enumerate() {
                    for (cell, value) in row.iter_mut().zip(circle) {
                        (cell.0[2 * i], cell.0[2 * i + 1]) = (value.re, value.im);
                    }
                }
                row.copy_within(..self.width, cells);
            },
        );
    }

    /// Adds the transpose of [`Self::synthesize`] to `vector`.
    pub fn transpose(&self, grid: &[Eight], attenuation: &[Eight], vector: &mut [f64]) {
        let (layout, cells) = (self.legendre.layout, self.cells());
        let spectrum: Vec<Vec<Pair>> = (grid.par_chunks(self.stride()).take(self.rows()))
            .map_init(
                || self.row_buffers(),
                |(circles, scratch), row| {
                    for (i, circle) in circles.chunks_exact_mut(cells).enumerate() {
                        let value = |cell: &Eight| Complex64::new(cell.0[2 * i], cell.0[2 * i + 1]);
                        circle.iter_mut().zip(row).for_each(|(x, cell)| *x = value(cell));
                        circle
                            .iter_mut()
                            .zip(&row[cells..])
                            .for_each(|(x, cell)| *x += value(cell));
                    }
                    self.fine.forward.process_with_scratch(circles, scratch);
                    let order = |(m, factor): (usize, &Complex64)| {
                        let [mut c, mut s] = [Eight::ZERO; 2];
                        for (i, circle) in circles.chunks_exact(cells).enumerate() {
                            let up = 0.5 * factor.conj() * circle[m];
                            let down = 0.5 * factor * circle[if m == 0 { 0 } else { cells - m }];
                            (c.0[2 * i], c.0[2 * i + 1]) = (up.re + down.re, up.im + down.im);
                            (s.0[2 * i], s.0[2 * i + 1]) = (down.im - up.im, up.re - down.re);
                        }
                        [c, s]
                    };
                    self.sharpen.iter().enumerate().map(order).collect()
                },
            )
            .collect();
        let refinement = self.refinement();
        layout.split_orders(vector, 1).into_par_iter().enumerate().for_each(|(m, out)| {
            let sums = self.coarsen(m, &spectrum, &refinement);
            let terms = dispatch(SumRings { sphere: self, m, sums: &sums });
            for (part, out) in out.chunks_exact_mut(layout.degrees(m)).enumerate() {
                for (k, norm) in self.legendre.norm(m).iter().enumerate() {
                    let radii = terms[k][part].0.iter().zip(attenuation[m + k].0);
                    out[k] += norm * radii.map(|(x, a)| x * a).sum::<f64>();
                }
            }
        });
    }

    fn row_buffers(&self) -> (Vec<Complex64>, Vec<Complex64>) {
        let scratch = [&self.fine.forward, &self.fine.inverse].map(|t| t.get_inplace_scratch_len());
        (vec![ZERO; 4 * self.cells()], vec![ZERO; scratch[0].max(scratch[1])])
    }

    /// Where northern ring `k` recurs on the coarse circle, with the signs of the degrees that
    /// are even and odd about the equator.
    fn images(&self, m: usize, k: usize) -> [(usize, f64, f64); 4] {
        let (size, sign) = (self.coarse.size, if m.is_multiple_of(2) { 1.0 } else { -1.0 });
        let half = size / 2;
        [
            (k, 1.0, 1.0),
            (half - 1 - k, 1.0, -1.0),
            (half + k, sign, -sign),
            (size - 1 - k, sign, sign),
        ]
    }

    /// From the even and odd sums on the coarse rings to one pair per grid row.
    fn refine(&self, m: usize, sums: &[[Pair; 2]], refinement: &[Complex64]) -> Vec<Pair> {
        let (size, cells) = (self.coarse.size, self.cells());
        let mut coarse = vec![ZERO; 8 * size];
        for (k, [even, odd]) in sums.iter().enumerate().take(size / 4) {
            for (place, a, b) in self.images(m, k) {
                for lane in 0..8 {
                    let part = |j: usize| a * even[j].0[lane] + b * odd[j].0[lane];
                    coarse[lane * size + place] = Complex64::new(part(0), part(1));
                }
            }
        }
        self.coarse.forward.process(&mut coarse);
        let mut fine = vec![ZERO; 8 * cells];
        for (coarse, fine) in coarse.chunks_exact(size).zip(fine.chunks_exact_mut(cells)) {
            fine[0] = coarse[0] * refinement[0];
            for (k, factor) in refinement.iter().enumerate().skip(1) {
                fine[k] = coarse[k] * factor;
                fine[cells - k] = coarse[size - k] * factor.conj();
            }
        }
        self.fine.inverse.process(&mut fine);
        let mut rows = vec![[Eight::ZERO; 2]; self.rows()];
        for (lane, fine) in fine.chunks_exact(cells).enumerate() {
            for ([c, s], value) in rows.iter_mut().zip(fine) {
                (c.0[lane], s.0[lane]) = (value.re, value.im);
            }
        }
        rows
    }

    /// The transpose of [`Self::refine`].
    fn coarsen(&self, m: usize, rows: &[Vec<Pair>], refinement: &[Complex64]) -> Vec<[Pair; 2]> {
        let (size, cells) = (self.coarse.size, self.cells());
        let mut fine = vec![ZERO; 8 * cells];
        for (j, row) in rows.iter().enumerate() {
            for lane in 0..8 {
                fine[lane * cells + j] = Complex64::new(row[m][0].0[lane], row[m][1].0[lane]);
            }
        }
        self.fine.forward.process(&mut fine);
        let mut coarse = vec![ZERO; 8 * size];
        for (coarse, fine) in coarse.chunks_exact_mut(size).zip(fine.chunks_exact(cells)) {
            coarse[0] = fine[0] * refinement[0].conj();
            for (k, factor) in refinement.iter().enumerate().skip(1) {
                coarse[k] = fine[k] * factor.conj();
                coarse[size - k] = fine[cells - k] * factor;
            }
        }
        self.coarse.inverse.process(&mut coarse);
        let mut sums = vec![[[Eight::ZERO; 2]; 2]; 8 * self.rings.len()];
        for (k, [even, odd]) in sums.iter_mut().enumerate().take(size / 4) {
            for (place, a, b) in self.images(m, k) {
                for lane in 0..8 {
                    let value = coarse[lane * size + place];
                    for (j, part) in [value.re, value.im].into_iter().enumerate() {
                        even[j].0[lane] += a * part;
                        odd[j].0[lane] += b * part;
                    }
                }
            }
        }
        sums
    }

    /// Fills `table` with P_nm over its norm on the eight rings of `octet`, for every degree.
    #[inline(always)]
    fn tabulate<L: Lanes>(&self, l: L, m: usize, octet: &[Octet], table: &mut Vec<Eight>) {
        // On the unit sphere z is real, so it can be the recursion's first value.
        let mut recursion = Recursion::<L, 1>::new(l, octet, 0.0);
        let start = octet[0].turn[0].0.map(|sine| sine.powi(m as i32));
        recursion.p = [l.load(&Eight(start.map(|x| if x < 1e-280 { 0.0 } else { x })))];
        table.clear();
        table.push(l.store(recursion.p[0]));
        for step in &self.legendre.step(m)[1..] {
            recursion.advance(l, *step);
            table.push(l.store(recursion.p[0]));
        }
    }
}

struct SumDegrees<'a> {
    sphere: &'a Sphere,
    m: usize,
    terms: &'a [Pair],
}

impl Kernel for SumDegrees<'_> {
    type Output = Vec<[Pair; 2]>;

    #[inline(always)]
    fn run<L: Lanes>(self, l: L) -> Self::Output {
        let mut out = vec![[[Eight::ZERO; 2]; 2]; 8 * self.sphere.rings.len()];
        let mut table = Vec::with_capacity(self.terms.len());
        for (octet, out) in self.sphere.rings.chunks_exact(1).zip(out.chunks_exact_mut(8)) {
            self.sphere.tabulate(l, self.m, octet, &mut table);
            for parity in 0..2 {
                let mut sums = [[l.zero(); 2]; 8];
                for k in (parity..table.len()).step_by(2) {
                    let [c, s] = [l.load(&self.terms[k][0]), l.load(&self.terms[k][1])];
                    for ring in 0..8 {
                        let p = l.splat(table[k].0[ring]);
                        sums[ring] =
                            [l.mul_add(p, c, sums[ring][0]), l.mul_add(p, s, sums[ring][1])];
                    }
                }
                for ring in 0..8 {
                    out[ring][parity] = [l.store(sums[ring][0]), l.store(sums[ring][1])];
                }
            }
        }
        out
    }
}

struct SumRings<'a> {
    sphere: &'a Sphere,
    m: usize,
    sums: &'a [[Pair; 2]],
}

impl Kernel for SumRings<'_> {
    type Output = Vec<Pair>;

    #[inline(always)]
    fn run<L: Lanes>(self, l: L) -> Self::Output {
        let mut terms = vec![[Eight::ZERO; 2]; self.sphere.legendre.layout.degrees(self.m)];
        let mut table = Vec::with_capacity(terms.len());
        for (octet, sums) in self.sphere.rings.chunks_exact(1).zip(self.sums.chunks_exact(8)) {
            self.sphere.tabulate(l, self.m, octet, &mut table);
            for parity in 0..2 {
                for k in (parity..table.len()).step_by(2) {
                    let [mut c, mut s] = [l.load(&terms[k][0]), l.load(&terms[k][1])];
                    for ring in 0..8 {
                        let p = l.splat(table[k].0[ring]);
                        c = l.mul_add(p, l.load(&sums[ring][parity][0]), c);
                        s = l.mul_add(p, l.load(&sums[ring][parity][1]), s);
                    }
                    terms[k] = [l.store(c), l.store(s)];
                }
            }
        }
        terms
    }
}
