//! Filters that turn correlated noise into white noise of unit variance.

use std::ops::Range;

use harmonics::simd::{Kernel, Lanes, dispatch};

use crate::element::{Element, add_multiple, correlate};

/// The Cholesky factor of a banded covariance, such as that of differenced positions.
pub struct BandFactor {
    width: usize,
    /// Per row: the reciprocal diagonal, then the negated entries 1, 2, … places to its left,
    /// over the diagonal. All zero for a row that is left out.
    rows: Vec<f64>,
}

impl BandFactor {
    /// `covariance` has `width` entries per row: the diagonal, then those to its left. `floor`
    /// is added to the diagonal. Rows that are not `kept` are left out exactly.
    pub fn new(covariance: &[f64], width: usize, floor: f64, kept: &[bool]) -> Self {
        let mut rows = vec![0.0; covariance.len()];
        for (i, given) in covariance.chunks_exact(width).enumerate().filter(|(i, _)| kept[*i]) {
            let (done, row) = rows[..(i + 1) * width].split_at_mut(i * width);
            for j in (1..width.min(i + 1)).rev() {
                let above = &done[(i - j) * width..][..width];
                let known: f64 = row[j + 1..].iter().zip(&above[1..]).map(|(a, b)| a * b).sum();
                row[j] = given[j] * above[0] + known;
            }
            let diagonal = given[0] + floor;
            let pivot = diagonal - row[1..].iter().map(|x| x * x).sum::<f64>();
            let reciprocal = pivot.max(1e-14 * diagonal).sqrt().recip();
            row[0] = reciprocal;
            row[1..].iter_mut().for_each(|x| *x *= -reciprocal);
        }
        Self { width, rows }
    }

    /// The logarithm of the covariance's determinant.
    pub fn log_determinant(&self) -> f64 {
        let diagonal = self.rows.iter().step_by(self.width);
        -2.0 * diagonal.filter(|x| **x > 0.0).map(|x| x.ln()).sum::<f64>()
    }

    /// `values` divided by the factor.
    pub fn solved(&self, values: &[f64]) -> Vec<f64> {
        struct Solve<'a>(&'a BandFactor, Vec<f64>);
        impl Kernel for Solve<'_> {
            type Output = Vec<f64>;

            #[inline(always)]
            fn run<L: Lanes>(mut self, l: L) -> Vec<f64> {
                self.0.solve(l, &mut self.1);
                self.1
            }
        }
        dispatch(Solve(self, values.to_vec()))
    }

    #[inline(always)]
    pub fn solve<L: Lanes, T: Element>(&self, l: L, values: &mut [T]) {
        for (i, row) in self.rows.chunks_exact(self.width).enumerate() {
            let mut sum = T::ZERO.plus(l, row[0], values[i]);
            // The nearest neighbour comes last: it is the one just computed.
            for j in (1..self.width.min(i + 1)).rev() {
                sum = sum.plus(l, row[j], values[i - j]);
            }
            values[i] = sum;
        }
    }

    #[inline(always)]
    pub fn solve_transpose(&self, values: &mut [f64]) {
        let (width, count) = (self.width, values.len());
        for i in (0..count).rev() {
            for j in (1..width.min(count - i)).rev() {
                values[i] += self.rows[(i + j) * width + j] * values[i + j];
            }
        }
        values.iter_mut().zip(self.rows.iter().step_by(width)).for_each(|(x, scale)| *x *= scale);
    }
}

/// An autoregressive prediction-error filter on one series. After a gap it starts again with
/// the filters of lower order, which is exact within each run.
pub struct Predictor {
    /// `taps[k]` has k + 1 entries, oldest sample first, already divided by the error's sigma.
    taps: Vec<Vec<f64>>,
    runs: Vec<Range<usize>>,
}

impl Predictor {
    /// From the series' standard deviation and reflection coefficients (Levinson's recursion).
    pub fn new(sigma: f64, reflections: &[f64], kept: impl Iterator<Item = bool>) -> Self {
        let mut taps = vec![vec![1.0 / sigma]];
        for reflection in reflections {
            let last = &taps[taps.len() - 1];
            let (order, gain) = (last.len(), (1.0 - reflection * reflection).sqrt().recip());
            let forward = |j: usize| if j > 0 { last[j - 1] } else { 0.0 };
            let next = (0..=order).map(|j| gain * (forward(j) + reflection * forward(order - j)));
            taps.push(next.collect());
        }
        let mut runs: Vec<Range<usize>> = Vec::new();
        for (i, _) in kept.enumerate().filter(|(_, kept)| *kept) {
            match runs.last_mut() {
                Some(run) if run.end == i => run.end += 1,
                _ => runs.push(i..i + 1),
            }
        }
        Self { taps, runs }
    }

    /// Filters `input` into `out`, whose entries outside the runs stay as they are.
    #[inline(always)]
    pub fn apply<L: Lanes, T: Element>(&self, l: L, input: &[T], out: &mut [T]) {
        let order = self.taps.len() - 1;
        for run in &self.runs {
            let (input, out) = (&input[run.clone()], &mut out[run.clone()]);
            let (start, steady) = out.split_at_mut(order.min(run.len()));
            for (out, taps) in start.iter_mut().zip(&self.taps) {
                *out = T::dot(l, taps, input);
            }
            correlate(l, &self.taps[order], input, steady);
        }
    }

    #[inline(always)]
    pub fn transpose<L: Lanes>(&self, l: L, input: &[f64], out: &mut [f64]) {
        let order = self.taps.len() - 1;
        let reversed: Vec<f64> = self.taps[order].iter().rev().copied().collect();
        let mut padded = Vec::new();
        for run in &self.runs {
            let (input, out) = (&input[run.clone()], &mut out[run.clone()]);
            let (start, steady) = input.split_at(order.min(run.len()));
            padded.clear();
            padded.resize(run.len() + order, 0.0);
            padded[start.len()..run.len()].copy_from_slice(steady);
            correlate(l, &reversed, &padded, out);
            for (value, taps) in start.iter().zip(&self.taps) {
                add_multiple(l, taps, *value, out);
            }
        }
    }
}
