//! Integrals over one step of a function known on evenly spaced nodes.

/// Nodes in the Lagrange polynomial. At six nodes a cycle it errs by 5e-5 of the amplitude.
pub const NODES: usize = 12;

/// Half of the 8-point Gauss-Legendre rule on [-1, 1], exact for s³ times that polynomial.
const GAUSS: [(f64, f64); 4] = [
    (0.183_434_642_495_649_8, 0.362_683_783_378_362),
    (0.525_532_409_916_329, 0.313_706_645_877_887_3),
    (0.796_666_477_413_626_7, 0.222_381_034_453_374_47),
    (0.960_289_856_497_536_3, 0.101_228_536_290_376_26),
];

const DENOMINATORS: [f64; NODES] = {
    let mut products = [1.0; NODES];
    let mut i = 0;
    while i < NODES * NODES {
        let (node, other) = (i / NODES, i % NODES);
        if node != other {
            products[node] *= node as f64 - other as f64;
        }
        i += 1;
    }
    products
};

/// The Lagrange polynomials of the nodes 0, 1, … at `x`.
pub fn basis(x: f64) -> [f64; NODES] {
    let mut values = [0.0; NODES];
    let (mut below, mut above) = (1.0, 1.0);
    for (node, value) in values.iter_mut().enumerate() {
        *value = below / DENOMINATORS[node];
        below *= x - node as f64;
    }
    for (node, value) in values.iter_mut().enumerate().rev() {
        *value *= above;
        above *= x - node as f64;
    }
    values
}

pub struct Stencil {
    pub first: usize,
    /// For each node, its weight in ∫ (end − τ)ᵖ f(τ) dτ for p = 0 to 3.
    pub weights: [[f64; 4]; NODES],
}

impl Stencil {
    /// For the step between `from` and `to`, in seconds after the first of `count` nodes.
    pub fn new(from: f64, to: f64, spacing: f64, count: usize) -> Self {
        let (middle, half) = (0.5 * (from + to), 0.5 * (to - from));
        let first = ((middle / spacing) as usize).saturating_sub(NODES / 2 - 1).min(count - NODES);
        let start = from - first as f64 * spacing;
        let mut weights = [[0.0; 4]; NODES];
        for (x, share) in GAUSS.into_iter().flat_map(|(x, w)| [(-x, w), (x, w)]) {
            let s = half * (1.0 - x);
            let powers = [1.0, s, s * s, s * s * s];
            for (row, value) in weights.iter_mut().zip(basis((start + half * (1.0 + x)) / spacing))
            {
                super::add(row, half * share * value, &powers);
            }
        }
        Self { first, weights }
    }

    /// The four moments of a vector that is given at all nodes.
    pub fn moments(&self, values: &[[f64; 3]]) -> [[f64; 3]; 4] {
        let mut sums = [[0.0; 3]; 4];
        for (weights, value) in self.weights.iter().zip(&values[self.first..]) {
            for (sum, weight) in sums.iter_mut().zip(weights) {
                super::add(sum, *weight, value);
            }
        }
        sums
    }
}
