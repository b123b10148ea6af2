//! Synthesis at many points by way of grids, at a cost per point that ignores the degree.
//!
//! Space is cut into shells thin enough for eight Chebyshev radii, one per SIMD lane. A field is
//! synthesised on each shell's grid by FFT and interpolated with a non-uniform-FFT window.

mod shell;
mod sphere;
mod window;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use rayon::prelude::*;

use crate::simd::Eight;
use crate::{Legendre, Point};
use shell::Shell;
use sphere::Sphere;
use window::{Radial, Window};

/// Above this degree a grid takes too much memory.
const MAX_DEGREE: usize = 721;
/// Below this tolerance rounding dominates.
const MIN_TOLERANCE: f64 = 1e-12;

/// What all shells share.
struct Grids {
    degree: usize,
    radius: f64,
    window: Window,
    radial: Radial,
    sphere: Sphere,
}

/// The shells that are worth a grid, with their points.
pub struct Gridded {
    grids: Grids,
    shells: Vec<(Shell, usize)>,
    /// Kept between calls: fresh pages cost as much as the transforms.
    grid: Mutex<Vec<Eight>>,
}

/// Whether a grid beats recursion for `count` points. The costs are in cycles, as measured.
fn pays(degree: usize, width: usize, channels: usize, count: usize) -> bool {
    let recursion = ((degree + 1) * (degree + 12)) as f64 * (0.1 + 0.06 * channels as f64);
    let per_point = (40 + channels * (50 + width * width)) as f64;
    let per_grid = 150.0 * (channels * Sphere::cells_for(degree, width).pow(2)) as f64;
    count as f64 * (recursion - per_point) > per_grid
}

impl Gridded {
    /// Sorts `points` into shells. Returns those that pay, and the points left to recursion.
    pub fn plan(
        legendre: &Arc<Legendre>,
        radius: f64,
        channels: usize,
        points: &[Point],
        tolerance: f64,
    ) -> (Option<Self>, Vec<u32>) {
        let (degree, width) =
            (legendre.layout.degree, Window::width_for(tolerance.max(MIN_TOLERANCE)));
        let worthwhile = |count| pays(degree, width, channels, count);
        let all = || (0..points.len() as u32).collect();
        if tolerance < MIN_TOLERANCE || degree > MAX_DEGREE || !worthwhile(points.len()) {
            return (None, all());
        }
        let distance = |[x, y, z]: &Point| (x * x + y * y + z * z).sqrt();
        let distances: Vec<f64> = points.par_iter().map(distance).collect();
        let (shells, rest): (Vec<_>, Vec<_>) = layers(&distances, Radial::reach(degree, tolerance))
            .into_iter()
            .partition(|members| worthwhile(members.len()));
        if shells.is_empty() {
            return (None, all());
        }
        let window = Window::new(width);
        let sphere = Sphere::new(legendre.clone(), &window);
        // Spreading works on whole stripes, which may reach past the last row.
        let grid = Mutex::new(vec![Eight::ZERO; (sphere.rows() + width) * sphere.stride()]);
        let grids = Grids { degree, radius, window, radial: Radial::new(), sphere };
        let shell = |members: &Vec<u32>| {
            let bounds = bounds(members.iter().map(|&i| distances[i as usize]));
            (Shell::new(&grids, points, members, bounds), members.len())
        };
        let shells = shells.iter().map(shell).collect();
        (Some(Self { grids, shells, grid }), rest.concat())
    }

    pub fn width(&self) -> usize {
        self.grids.window.width
    }

    pub fn radii(&self) -> usize {
        8 * self.shells.len()
    }

    /// The places of the gridded points among all points, in the order of the results.
    pub fn members(&self) -> impl Iterator<Item = u32> {
        self.shells.iter().flat_map(|(shell, _)| shell.members())
    }

    /// Borrows the kept grid, or makes another while a concurrent call has it.
    fn with_grid(&self, work: impl FnOnce(&mut [Eight])) {
        let sphere = &self.grids.sphere;
        match self.grid.try_lock() {
            Ok(mut grid) => work(&mut grid),
            Err(_) => {
                work(&mut vec![Eight::ZERO; (sphere.rows() + self.width()) * sphere.stride()])
            }
        }
    }

    /// Writes one field to the start of `out`, in the order of [`Self::members`].
    pub fn synthesize(&self, vector: &[f64], mut out: &mut [f64]) {
        self.with_grid(|grid| {
            for (shell, count) in &self.shells {
                let out = out.split_off_mut(..*count).expect("room for every point");
                shell.synthesize(&self.grids, vector, grid, out);
            }
        });
    }

    /// Adds the transpose to `vector`; `weight` gives the weight of a point by its place.
    pub fn transpose(&self, weight: impl Fn(u32) -> f64 + Sync, vector: &mut [f64]) {
        self.with_grid(|grid| {
            for (shell, _) in &self.shells {
                shell.transpose(&self.grids, &weight, grid, vector);
            }
        });
    }
}

fn bounds(values: impl Iterator<Item = f64>) -> [f64; 2] {
    values.fold([f64::INFINITY, 0.0], |[low, high], x| [low.min(x), high.max(x)])
}

/// Groups points into layers whose half-thickness is at most `reach` times their radius.
fn layers(distances: &[f64], reach: f64) -> Vec<Vec<u32>> {
    let [low, high] = bounds(distances.iter().copied());
    if high - low <= 2.0 * reach * low {
        return vec![(0..distances.len() as u32).collect()];
    }
    let thickness = (2.0 * reach).ln_1p();
    let mut layers = BTreeMap::<u64, Vec<u32>>::new();
    for (index, distance) in distances.iter().enumerate() {
        let layer = ((distance / low).ln() / thickness) as u64;
        layers.entry(layer).or_default().push(index as u32);
    }
    layers.into_values().collect()
}
