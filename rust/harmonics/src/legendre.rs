//! Factors of the fully normalised Legendre recursion.
//!
//! With t the sine of latitude and q = R/r, the solid harmonic of degree n = m + k is
//!
//! ```text
//! q^(n+1) P_nm(t) e^(imλ) = norm[k] · p[k] · z_m
//! p[k] = step[k] · tq · p[k-1] − q² · p[k-2],   p[0] = seed
//! z_m  = (q / seed) · (q (x + iy) / r)^m
//! ```
//!
//! The cosine of latitude appears only in z, so nothing is singular at the poles, and the tiny
//! seed keeps p and z in range at high degree (Holmes and Featherstone 2002).

use crate::Layout;

/// Beyond this degree p overflows near the poles even with the tiny seed.
pub const MAX_DEGREE: usize = 2400;

/// The recursion factors of all orders up to one degree.
pub struct Legendre {
    pub layout: Layout,
    pub seed: f64,
    step: Vec<f64>,
    norm: Vec<f64>,
}

impl Legendre {
    pub fn new(degree: usize) -> Self {
        let size = (degree + 1) * (degree + 2) / 2;
        let (mut step, mut norm) = (Vec::with_capacity(size), Vec::with_capacity(size));
        let mut sectorial = 1.0;
        for m in 0..=degree {
            let order = m as f64;
            sectorial *= match m {
                0 => 1.0,
                1 => 3f64.sqrt(),
                _ => (1.0 + 0.5 / order).sqrt(),
            };
            step.push(0.0);
            norm.push(sectorial);
            let (mut older, mut old, mut old_factor) = (sectorial, sectorial, 0.0);
            for n in m + 1..=degree {
                let d = n as f64;
                let factor = ((4.0 * d * d - 1.0) / (d * d - order * order)).sqrt();
                let new = older * if n == m + 1 { 1.0 } else { factor / old_factor };
                step.push(factor * old / new);
                norm.push(new);
                (older, old, old_factor) = (old, new, factor);
            }
        }
        let seed = if degree > 1000 { 2f64.powi(-830) } else { 1.0 };
        let layout = Layout::new(degree);
        Self { layout, seed, step, norm }
    }

    /// The places of order `m` in a table with one entry per degree and order.
    pub fn span(&self, m: usize) -> std::ops::Range<usize> {
        let start = m * (2 * self.layout.degree + 3 - m) / 2;
        start..start + self.layout.degrees(m)
    }

    /// The size of a table with one entry per degree and order.
    pub fn table_size(&self) -> usize {
        self.step.len()
    }

    pub fn step(&self, m: usize) -> &[f64] {
        &self.step[self.span(m)]
    }

    pub fn norm(&self, m: usize) -> &[f64] {
        &self.norm[self.span(m)]
    }
}
