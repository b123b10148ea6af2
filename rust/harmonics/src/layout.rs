//! Where each coefficient stands in a packed vector.

use std::ops::Range;

/// The packed order of a field: order 0 has C for n = 0..=N; each order m > 0 has C for
/// n = m..=N, then S for the same degrees.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    pub degree: usize,
}

impl Layout {
    pub fn new(degree: usize) -> Self {
        Self { degree }
    }

    /// The layout of a vector of `size` coefficients, if there is one.
    pub fn of_size(size: usize) -> Option<Self> {
        let side = size.isqrt();
        (side > 0 && side * side == size).then(|| Self::new(side - 1))
    }

    pub fn size(self) -> usize {
        (self.degree + 1).pow(2)
    }

    /// How many degrees an order has.
    pub fn degrees(self, order: usize) -> usize {
        self.degree + 1 - order
    }

    /// The place of C of degree `n` and order `m`.
    pub fn cosine(self, n: usize, m: usize) -> usize {
        match m {
            0 => n,
            _ => self.degree + 1 + (m - 1) * (2 * self.degree + 2 - m) + n - m,
        }
    }

    /// The place of S of degree `n` and order `m > 0`.
    pub fn sine(self, n: usize, m: usize) -> usize {
        self.cosine(n, m) + self.degrees(m)
    }

    /// The places of all coefficients of one order.
    pub fn order(self, m: usize) -> Range<usize> {
        let start = self.cosine(m, m);
        start..start + self.degrees(m) * if m == 0 { 1 } else { 2 }
    }

    /// C and S of degree `n` and order `m`.
    pub fn pair(self, vector: &[f64], n: usize, m: usize) -> [f64; 2] {
        let sine = if m == 0 { 0.0 } else { vector[self.sine(n, m)] };
        [vector[self.cosine(n, m)], sine]
    }

    /// Cuts `values`, which has `each` numbers per coefficient, into one slice per order.
    pub fn split_orders<T>(self, mut values: &mut [T], each: usize) -> Vec<&mut [T]> {
        (0..=self.degree)
            .map(|m| {
                let size = self.order(m).len() * each;
                values.split_off_mut(..size).expect("a whole packed vector")
            })
            .collect()
    }
}
