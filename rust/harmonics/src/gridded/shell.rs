//! The points of one thin shell: interpolation from its grids, and spreading onto them.

use std::f64::consts::TAU;

use rayon::prelude::*;

use super::Grids;
use super::window::nodes;
use crate::Point;
use crate::simd::{Eight, Kernel, Lanes, dispatch};

/// A point in grid coordinates. The offsets within its cell and shell run from −1 to 1.
#[derive(Clone, Copy, Default)]
struct Site {
    row: u16,
    column: u16,
    index: u32,
    offsets: [f64; 3],
}

pub struct Shell {
    /// Sorted by stripe of W rows, then by column, so that neighbours share cached cells.
    sites: Vec<Site>,
    /// Where each stripe starts in `sites`.
    stripes: Vec<usize>,
    /// (R/r)^(n+1) on the eight radii.
    attenuation: Vec<Eight>,
}

impl Shell {
    /// Takes the `members` of `points`, whose distances from the centre lie within `bounds`.
    pub fn new(grids: &Grids, points: &[Point], members: &[u32], bounds: [f64; 2]) -> Self {
        let middle = (bounds[0] + bounds[1]) / 2.0;
        let half = ((bounds[1] - bounds[0]) / 2.0).max(1e-6 * middle);
        let (cells, width) = (grids.sphere.cells(), grids.window.width);
        let locate = |&index: &u32| {
            let [x, y, z] = points[index as usize];
            let axial = (x * x + y * y).sqrt();
            let (per_radian, longitude) = (cells as f64 / TAU, y.atan2(x));
            let down = axial.atan2(z) * per_radian;
            let east = if longitude < 0.0 { longitude + TAU } else { longitude } * per_radian;
            let (row, column) = (down as u16, (east as u16).min(cells as u16 - 1));
            let offsets = [
                2.0 * (down - f64::from(row)) - 1.0,
                2.0 * (east - f64::from(column)) - 1.0,
                ((axial * axial + z * z).sqrt() - middle) / half,
            ];
            Site { row, column, index, offsets }
        };
        let unsorted: Vec<Site> = members.par_iter().map(locate).collect();

        let key = |site: &Site| usize::from(site.row) / width * cells + usize::from(site.column);
        let mut next = vec![0; (cells / 2 / width + 1) * cells + 1];
        unsorted.iter().for_each(|site| next[key(site) + 1] += 1);
        (1..next.len()).for_each(|i| next[i] += next[i - 1]);
        let stripes = next.iter().step_by(cells).copied().collect();
        let mut sites = vec![Site::default(); unsorted.len()];
        for site in unsorted {
            let place = &mut next[key(&site)];
            sites[*place] = site;
            *place += 1;
        }

        let ratios: Vec<_> = nodes(8).map(|x| grids.radius / (middle + half * x)).collect();
        let power = |n: usize| Eight::from_fn(|lane| ratios[lane].powi(n as i32 + 1));
        Self { sites, stripes, attenuation: (0..=grids.degree).map(power).collect() }
    }

    /// The places of this shell's points among all points, in the order of its results.
    pub fn members(&self) -> impl Iterator<Item = u32> {
        self.sites.iter().map(|site| site.index)
    }

    /// Writes one field at this shell's points.
    pub fn synthesize(&self, grids: &Grids, vector: &[f64], grid: &mut [Eight], out: &mut [f64]) {
        let used = grids.sphere.rows() * grids.sphere.stride();
        grids.sphere.synthesize(vector, &self.attenuation, &mut grid[..used]);
        let grid = &*grid;
        (self.sites.par_chunks(4096).zip(out.par_chunks_mut(4096))).for_each(|(sites, out)| {
            by_width(grids.window.width, Gather { grids, sites, grid, out });
        });
    }

    /// Adds the transpose to `vector`; `weight` gives the weight of a point by its place.
    pub fn transpose(
        &self,
        grids: &Grids,
        weight: impl Fn(u32) -> f64 + Sync,
        grid: &mut [Eight],
        vector: &mut [f64],
    ) {
        let (width, stride) = (grids.window.width, grids.sphere.stride());
        grid.par_chunks_mut(stride).for_each(|row| row.fill(Eight::ZERO));
        // A stripe reaches into the next one only, so every other stripe can run at once.
        for parity in 0..2 {
            let bands = grid[parity * width * stride..].par_chunks_mut(2 * width * stride);
            bands.enumerate().with_max_len(1).for_each(|(band, grid)| {
                let stripe = 2 * band + parity;
                if let Some(&[start, end]) = self.stripes.get(stripe..stripe + 2) {
                    let sites = &self.sites[start..end];
                    let weights: Vec<_> = sites.iter().map(|site| weight(site.index)).collect();
                    let top = stripe * width;
                    by_width(width, Spread { grids, sites, weights: &weights, top, grid });
                }
            });
        }
        grids.sphere.transpose(grid, &self.attenuation, vector);
    }
}

/// A loop over windows, compiled for each width so that it unrolls.
trait Windowed: Sized {
    fn run<L: Lanes, const W: usize>(self, l: L);
}

struct OfWidth<T, const W: usize>(T);

impl<T: Windowed, const W: usize> Kernel for OfWidth<T, W> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, l: L) {
        self.0.run::<L, W>(l);
    }
}

fn by_width(width: usize, task: impl Windowed) {
    match width {
        6 => dispatch(OfWidth::<_, 6>(task)),
        8 => dispatch(OfWidth::<_, 8>(task)),
        10 => dispatch(OfWidth::<_, 10>(task)),
        12 => dispatch(OfWidth::<_, 12>(task)),
        14 => dispatch(OfWidth::<_, 14>(task)),
        _ => unreachable!("Window::width_for gives no other width"),
    }
}

/// The weights of a batch of points. Computing them apart from their use lets the processor
/// overlap the polynomials of different points.
struct Batch {
    angular: [[[f64; 16]; 2]; Self::SIZE],
    radial: [Eight; Self::SIZE],
}

impl Batch {
    const SIZE: usize = 16;
    const EMPTY: Self =
        Self { angular: [[[0.0; 16]; 2]; Self::SIZE], radial: [Eight::ZERO; Self::SIZE] };

    #[inline(always)]
    fn fill<L: Lanes, const W: usize>(&mut self, l: L, grids: &Grids, sites: &[Site]) {
        for ((site, angular), radial) in sites.iter().zip(&mut self.angular).zip(&mut self.radial) {
            for (taps, offset) in angular.iter_mut().zip(site.offsets) {
                let used = W.next_multiple_of(8);
                taps[..used].copy_from_slice(&grids.window.weights::<L, W>(l, offset)[..used]);
            }
            *radial = l.store(grids.radial.weights(l, site.offsets[2]));
        }
    }
}

struct Gather<'a> {
    grids: &'a Grids,
    sites: &'a [Site],
    grid: &'a [Eight],
    out: &'a mut [f64],
}

impl Windowed for Gather<'_> {
    #[inline(always)]
    fn run<L: Lanes, const W: usize>(self, l: L) {
        let (stride, mut batch) = (self.grids.sphere.stride(), Batch::EMPTY);
        for (sites, out) in self.sites.chunks(Batch::SIZE).zip(self.out.chunks_mut(Batch::SIZE)) {
            batch.fill::<L, W>(l, self.grids, sites);
            for (i, (site, out)) in sites.iter().zip(out).enumerate() {
                let [down, east] = &batch.angular[i];
                let corner = usize::from(site.row) * stride + usize::from(site.column);
                let mut columns = [l.zero(); W];
                for (row, down) in down[..W].iter().enumerate() {
                    let cells = &self.grid[corner + row * stride..][..W];
                    for (column, cell) in columns.iter_mut().zip(cells) {
                        *column = l.mul_add(l.splat(*down), l.load(cell), *column);
                    }
                }
                let mut halves = [l.zero(); 2];
                for (j, (column, east)) in columns.into_iter().zip(east).enumerate() {
                    halves[j % 2] = l.mul_add(l.splat(*east), column, halves[j % 2]);
                }
                *out = l.sum(l.mul(l.add(halves[0], halves[1]), l.load(&batch.radial[i])));
            }
        }
    }
}

struct Spread<'a> {
    grids: &'a Grids,
    sites: &'a [Site],
    weights: &'a [f64],
    /// The row at which `grid` starts.
    top: usize,
    grid: &'a mut [Eight],
}

impl Windowed for Spread<'_> {
    #[inline(always)]
    fn run<L: Lanes, const W: usize>(self, l: L) {
        let (stride, mut batch) = (self.grids.sphere.stride(), Batch::EMPTY);
        for (sites, weights) in self.sites.chunks(Batch::SIZE).zip(self.weights.chunks(Batch::SIZE))
        {
            batch.fill::<L, W>(l, self.grids, sites);
            for (i, (site, weight)) in sites.iter().zip(weights).enumerate() {
                let [down, east] = &batch.angular[i];
                let corner = (usize::from(site.row) - self.top) * stride + usize::from(site.column);
                let mut columns = [l.mul(l.load(&batch.radial[i]), l.splat(*weight)); W];
                for (column, east) in columns.iter_mut().zip(east) {
                    *column = l.mul(*column, l.splat(*east));
                }
                for (row, down) in down[..W].iter().enumerate() {
                    let cells = &mut self.grid[corner + row * stride..][..W];
                    for (column, cell) in columns.iter().zip(cells) {
                        *cell = l.store(l.mul_add(l.splat(*down), *column, l.load(cell)));
                    }
                }
            }
        }
    }
}
