//! Cartesian derivatives as maps between coefficients.
//!
//! Each Cartesian derivative of an exterior field of degree N is itself an exterior field, of
//! degree N + 1 (Cunningham 1970). Gradients therefore reuse the code for potentials.

use crate::Layout;

/// How a harmonic of degree `n` and order `m` feeds orders m − 1, m and m + 1 of degree n + 1.
pub fn factors(n: usize, m: usize) -> [f64; 3] {
    let (minus, plus) = ((n - m) as f64, (n + m) as f64);
    let ratio = (2 * n + 1) as f64 / (2 * n + 3) as f64;
    let (lower, upper) = match m {
        0 => (0.0, 0.5),
        1 => (0.5, 0.25),
        _ => (0.25, 0.25),
    };
    [
        (ratio * lower * (minus + 1.0) * (minus + 2.0)).sqrt(),
        (ratio * (minus + 1.0) * (plus + 1.0)).sqrt(),
        (ratio * upper * (plus + 1.0) * (plus + 2.0)).sqrt(),
    ]
}

/// Visits every entry of the map as (axis, place at degree N + 1, place at degree N, weight).
fn entries(layout: Layout, mut visit: impl FnMut(usize, usize, usize, f64)) {
    let to = Layout::new(layout.degree + 1);
    for m in 0..=layout.degree {
        for n in m..=layout.degree {
            let [lower, same, upper] = factors(n, m);
            let c = layout.cosine(n, m);
            visit(0, to.cosine(n + 1, m + 1), c, -upper);
            visit(1, to.sine(n + 1, m + 1), c, -upper);
            visit(2, to.cosine(n + 1, m), c, -same);
            if m == 0 {
                continue;
            }
            let s = layout.sine(n, m);
            visit(0, to.sine(n + 1, m + 1), s, -upper);
            visit(1, to.cosine(n + 1, m + 1), s, upper);
            visit(2, to.sine(n + 1, m), s, -same);
            visit(0, to.cosine(n + 1, m - 1), c, lower);
            visit(1, to.cosine(n + 1, m - 1), s, lower);
            if m > 1 {
                visit(0, to.sine(n + 1, m - 1), s, lower);
                visit(1, to.sine(n + 1, m - 1), c, -lower);
            }
        }
    }
}

/// The packed coefficients, of degree N + 1, of R·∂/∂x, R·∂/∂y and R·∂/∂z.
pub fn derivative(layout: Layout, vector: &[f64]) -> [Vec<f64>; 3] {
    let size = Layout::new(layout.degree + 1).size();
    let mut axes = [(); 3].map(|()| vec![0.0; size]);
    entries(layout, |axis, to, from, weight| axes[axis][to] += weight * vector[from]);
    axes
}

/// The transpose of [`derivative`]; `layout` is that of the result.
pub fn derivative_transpose(layout: Layout, axes: &[Vec<f64>]) -> Vec<f64> {
    let mut vector = vec![0.0; layout.size()];
    entries(layout, |axis, to, from, weight| vector[from] += weight * axes[axis][to]);
    vector
}
