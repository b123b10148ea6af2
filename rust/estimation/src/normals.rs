//! Design blocks and dense normal equations.

use std::ops::Range;

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, MatMut, MatRef, Par};
use harmonics::{Columns, Functional, Point, store_column_panel};
use rayon::prelude::*;

use crate::{Arc, Scratch};

/// A second or two of work, after which the caller may interrupt.
const BATCH_OPERATIONS: usize = 1 << 37;

/// Adds `weight`·AᵀA to the lower triangle of `sum`.
pub(crate) fn add_gram(sum: MatMut<f64>, design: MatRef<f64>, weight: f64, threads: Par) {
    let (lower, full) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
    matmul(sum, lower, Accum::Add, design.transpose(), full, design, full, weight, threads);
}

/// Some `rows` of an arc's whitened, reduced design matrix, column after column.
pub fn design_block(
    functional: Functional,
    arc: &Arc,
    points: &[Point],
    rows: Range<usize>,
    block: &mut Vec<f64>,
) {
    let (layout, legendre) = (functional.layout(), functional.legendre());
    let columns = Columns::new(functional, &legendre, points);
    block.resize(layout.size() * rows.len(), 0.0);
    let orders = layout.split_orders(block, rows.len()).into_iter().enumerate();
    orders.par_bridge().for_each_init(Scratch::default, |scratch, (m, out)| {
        columns.order(m, |first, cosine, sine| {
            let halves = out.chunks_exact_mut(layout.degrees(m) * rows.len());
            for (part, out) in [cosine, sine].into_iter().zip(halves) {
                let panel = &arc.reduce(part, scratch)[rows.clone()];
                store_column_panel(panel, &mut out[(first - m) * rows.len()..]);
            }
        });
    });
}

/// Normal equations for the packed places in `index`, which increases.
pub struct Normals<'a> {
    pub index: &'a [usize],
    /// Column after column; only the lower triangle is written.
    pub matrix: &'a mut [f64],
    pub vector: &'a mut [f64],
}

impl Normals<'_> {
    /// Adds one arc, holding at most `block_size` numbers of its design matrix at a time.
    /// `proceed` is asked now and then, and its error ends the work.
    pub fn add<E>(
        &mut self,
        functional: Functional,
        (arc, points, residuals): (&Arc, &[Point], &[f64]),
        block_size: usize,
        mut proceed: impl FnMut() -> Result<(), E>,
    ) -> Result<(), E> {
        let (whitened, unknowns) = (arc.fit(residuals, 0).whitened, self.index.len());
        let blocks = (whitened.len() * functional.layout().size()).div_ceil(block_size);
        let (height, mut block) = (whitened.len().div_ceil(blocks), Vec::new());
        for (start, whitened) in (0..).step_by(height).zip(whitened.chunks(height)) {
            let rows = whitened.len();
            design_block(functional, arc, points, start..start + rows, &mut block);
            for (to, from) in self.index.iter().enumerate() {
                block.copy_within(from * rows..(from + 1) * rows, to * rows);
            }
            for (sum, column) in self.vector.iter_mut().zip(block.chunks_exact(rows)) {
                *sum += column.iter().zip(whitened).map(|(a, y)| a * y).sum::<f64>();
            }
            let design = MatRef::from_column_major_slice(&block[..rows * unknowns], rows, unknowns);
            let mut sum = MatMut::from_column_major_slice_mut(self.matrix, unknowns, unknowns);
            let batch = rows.div_ceil(rows.div_ceil((BATCH_OPERATIONS / unknowns.pow(2)).max(384)));
            for first in (0..rows).step_by(batch) {
                proceed()?;
                let part = design.subrows(first, batch.min(rows - first));
                add_gram(sum.as_mut(), part, 1.0, Par::rayon(0));
            }
        }
        Ok(())
    }
}
