//! Slowly varying quantities as quintic B-splines on an hourly grid.
//!
//! The grid is fixed in GPS time, so a value depends on the epoch alone, whatever span was asked
//! for. Four continuous derivatives keep the nodes out of the energy integral.

use crate::epoch::Epoch;

/// Seconds between nodes.
pub const STEP: i64 = 3600;
/// Intervals in a block. Only the blocks in use are tabulated.
pub const BLOCK: i64 = 384;
/// Nodes that a block holds before its first interval and after its last.
pub const MARGIN: i64 = 4;
pub const ROWS: usize = (BLOCK + 2 * MARGIN) as usize;

/// The six B-splines that are alive in an interval, times 120, in rising powers of the fraction.
const POWERS: [[f64; 6]; 6] = [
    [1.0, 26.0, 66.0, 26.0, 1.0, 0.0],
    [-5.0, -50.0, 0.0, 50.0, 5.0, 0.0],
    [10.0, 20.0, -60.0, 20.0, 10.0, 0.0],
    [-10.0, 20.0, 0.0, -20.0, 10.0, 0.0],
    [5.0, -20.0, 30.0, -20.0, 5.0, 0.0],
    [-1.0, 5.0, -10.0, 10.0, -5.0, 1.0],
];

/// Weights of the nodes −2 to 3 for a derivative of the spline at `fraction`, per node spacing.
#[inline]
fn weights(fraction: f64, derivative: usize) -> [f64; 6] {
    let mut sum = [0.0; 6];
    for power in (derivative..6).rev() {
        let factor = (power + 1 - derivative..=power).product::<usize>() as f64 / 120.0;
        for (total, coefficient) in sum.iter_mut().zip(POWERS[power]) {
            *total = *total * fraction + factor * coefficient;
        }
    }
    sum
}

pub struct Series {
    blocks: Vec<i64>,
    width: usize,
    nodes: Vec<f64>,
}

impl Series {
    /// `nodes` holds `BLOCK + 2·MARGIN` rows of `width` spline coefficients for each of the
    /// ascending `blocks`, which count from 1970.
    pub fn new(blocks: Vec<i64>, width: usize, nodes: Vec<f64>) -> Self {
        assert_eq!(nodes.len(), blocks.len() * ROWS * width);
        Self {
            blocks,
            width,
            nodes,
        }
    }

    pub fn width(&self) -> usize {
        self.width
    }

    /// The piece that holds `epoch`, which must be in a block or within an hour of one.
    #[inline]
    pub fn at(&self, epoch: Epoch) -> Piece<'_> {
        let (interval, fraction) = epoch.divide(STEP);
        let slot = self
            .blocks
            .partition_point(|block| (block + 1) * BLOCK < interval);
        let local = interval - self.blocks[slot] * BLOCK;
        assert!(local >= -1, "the epoch is outside the tabulated blocks");
        let row = slot * ROWS + (local + MARGIN - 2) as usize;
        Piece {
            rows: &self.nodes[row * self.width..][..6 * self.width],
            width: self.width,
            fraction,
        }
    }
}

pub struct Piece<'a> {
    rows: &'a [f64],
    width: usize,
    fraction: f64,
}

impl Piece<'_> {
    /// The first `N` columns, or their derivative with respect to seconds.
    #[inline]
    pub fn columns<const N: usize>(&self, derivative: usize) -> [f64; N] {
        let mut out = [0.0; N];
        self.fill(derivative, &mut out);
        out
    }

    /// As `columns`, for as many as `out` holds.
    #[inline]
    pub fn fill(&self, derivative: usize, out: &mut [f64]) {
        let unit = (STEP as f64).powi(-(derivative as i32));
        out.fill(0.0);
        for (node, weight) in weights(self.fraction, derivative).into_iter().enumerate() {
            let row = &self.rows[node * self.width..][..out.len()];
            for (total, value) in out.iter_mut().zip(row) {
                *total += weight * unit * value;
            }
        }
    }
}
