//! A square-root information array (Bierman 1977), kept triangular by Givens rotations.

use super::{Matrix6, State, dot};

/// The equations R x = z, each of unit variance, for several right-hand sides at once.
///
/// A row holds `states` entries of R and then those of z. `spare` is a row in the same layout.
pub struct Root {
    pub states: usize,
    width: usize,
    /// Entries of a row from here on are zero, and are not touched.
    pub used: usize,
    rows: Vec<f64>,
    pub spare: Vec<f64>,
}

impl Root {
    /// Independent states of mean zero and standard deviation `prior`.
    pub fn new(prior: &[f64], columns: usize) -> Self {
        let (states, width) = (prior.len(), prior.len() + columns);
        let mut rows = vec![0.0; states * width];
        for (i, sigma) in prior.iter().enumerate() {
            rows[i * width + i] = 1.0 / sigma;
        }
        Self { states, width, used: width, rows, spare: vec![0.0; width] }
    }

    /// Keeps R, and makes z the identity followed by zeros, `columns` wide in all.
    pub fn restart(&mut self, columns: usize) {
        let (n, width) = (self.states, self.states + columns);
        let mut rows = vec![0.0; n * width];
        for (i, row) in rows.chunks_exact_mut(width).enumerate() {
            row[..n].copy_from_slice(&self.row(i)[..n]);
            row[n + i] = 1.0;
        }
        *self = Self { states: n, width, used: 2 * n, rows, spare: vec![0.0; width] };
    }

    #[inline(always)]
    pub fn row(&self, i: usize) -> &[f64] {
        &self.rows[i * self.width..][..self.width]
    }

    /// Takes in the equation in `spare`, and leaves there its innovation.
    #[inline(always)]
    pub fn absorb(&mut self) {
        for (i, row) in self.rows.chunks_exact_mut(self.width).enumerate() {
            let (pivot, entry) = (row[i], self.spare[i]);
            rotate(pivot, entry, &mut row[i..self.used], &mut self.spare[i..self.used]);
        }
    }

    /// Eliminates `state` and starts it afresh. `spare` gets the equation that determines it.
    #[inline(always)]
    pub fn retire(&mut self, state: usize, prior: f64) {
        let own = &mut self.rows[state * self.width..][..self.width];
        self.spare.copy_from_slice(own);
        own.fill(0.0);
        own[state] = 1.0 / prior;
        for (i, row) in self.rows.chunks_exact_mut(self.width).enumerate().take(state).rev() {
            let (pivot, entry) = (self.spare[state], row[state]);
            rotate(pivot, entry, &mut self.spare[i..self.used], &mut row[i..self.used]);
            row[state] = 0.0;
        }
    }

    /// Changes the six states from `first` on to Φ times themselves, given Φ⁻¹.
    #[inline(always)]
    pub fn propagate(&mut self, first: usize, inverse: &Matrix6) {
        for row in self.rows.chunks_exact_mut(self.width).take(first + 6) {
            let mut product = [0.0; 6];
            for (entry, line) in row[first..first + 6].iter().zip(inverse) {
                super::add(&mut product, *entry, line);
            }
            row[first..first + 6].copy_from_slice(&product);
        }
        for i in first..first + 5 {
            let (above, below) = self.rows.split_at_mut((i + 1) * self.width);
            let top = &mut above[i * self.width..][i..self.used];
            for row in below.chunks_exact_mut(self.width).take(first + 5 - i) {
                rotate(top[0], row[i], top, &mut row[i..self.used]);
                row[i] = 0.0;
            }
        }
    }

    /// Moves the six states from `first` on by `change`, for one right-hand side.
    #[inline(always)]
    pub fn push(&mut self, first: usize, change: &State, column: usize) {
        for row in self.rows.chunks_exact_mut(self.width).take(first + 6) {
            row[self.states + column] += dot(&row[first..first + 6], change);
        }
    }

    /// Moves the states from `first` on by `kick` times a w of unit variance, and eliminates w.
    ///
    /// `spare` brings the mean of w, and gets the equation ρ w + r·x = z. Returns ρ.
    #[inline(always)]
    pub fn shake(&mut self, first: usize, kick: &[f64]) -> f64 {
        let mut pivot = 1.0;
        for (i, row) in
            self.rows.chunks_exact_mut(self.width).enumerate().take(first + kick.len()).rev()
        {
            let entry = -dot(&row[first..], kick);
            pivot = rotate(pivot, entry, &mut self.spare[i..self.used], &mut row[i..self.used]);
        }
        pivot
    }
}

/// The rotation that takes (`pivot`, `entry`) to (length, 0), applied to two rows.
#[inline(always)]
fn rotate(pivot: f64, entry: f64, keep: &mut [f64], clear: &mut [f64]) -> f64 {
    if entry == 0.0 {
        return pivot;
    }
    let length = (pivot * pivot + entry * entry).sqrt();
    if length == 0.0 {
        return pivot;
    }
    let (cos, sin) = (pivot / length, entry / length);
    for (a, b) in keep.iter_mut().zip(clear) {
        (*a, *b) = (cos * *a + sin * *b, cos * *b - sin * *a);
    }
    length
}
