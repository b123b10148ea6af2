//! Accelerations given as a table: accelerometer data, empirical terms, pulses.

use crate::multistep::State;
use crate::vector::{Matrix, Vector, add_scaled, apply_transposed, cross, scale, subtract, unit};

#[derive(Clone, Copy)]
pub enum Axes {
    Celestial,
    Terrestrial,
    /// Along-track, cross-track (along r × v) and radial.
    Orbital,
}

pub struct Tabulated<'a> {
    /// Two or more, ascending, from the initial epoch.
    pub seconds: &'a [f64],
    pub values: &'a [Vector],
    pub axes: Axes,
    /// Nodes of the local Lagrange polynomial: 2 is linear.
    pub points: usize,
}

impl Tabulated<'_> {
    /// In celestial axes, for a celestial state and the celestial-to-terrestrial matrix.
    pub fn acceleration(&self, t: f64, state: State, to_terrestrial: &Matrix) -> Vector {
        let value = self.extended(t);
        match self.axes {
            Axes::Celestial => value,
            Axes::Terrestrial => apply_transposed(to_terrestrial, value),
            Axes::Orbital => {
                let radial = unit(state.position);
                let normal = unit(cross(state.position, state.velocity));
                apply_transposed(&[cross(normal, radial), normal, radial], value)
            }
        }
    }

    /// The integrator looks a few steps past the ends. There the table is mirrored about its end
    /// point, which keeps the slope and, unlike a polynomial, does not blow up noise.
    fn extended(&self, t: f64) -> Vector {
        let inside = |t: f64| t.clamp(self.seconds[0], self.seconds[self.seconds.len() - 1]);
        let edge = inside(t);
        if edge == t {
            return self.interpolated(t);
        }
        let mirrored = self.interpolated(inside(2.0 * edge - t));
        subtract(scale(2.0, self.interpolated(edge)), mirrored)
    }

    fn interpolated(&self, t: f64) -> Vector {
        let after = self.seconds.partition_point(|node| *node < t);
        if self.seconds.get(after) == Some(&t) {
            return self.values[after];
        }
        let points = self.points.min(self.seconds.len());
        let start = after.saturating_sub(points / 2).min(self.seconds.len() - points);
        let nodes = &self.seconds[start..start + points];
        let mut sum = [0.0; 3];
        for (i, node) in nodes.iter().enumerate() {
            let (mut above, mut below) = (1.0, 1.0);
            for other in nodes[..i].iter().chain(&nodes[i + 1..]) {
                above *= t - other;
                below *= node - other;
            }
            sum = add_scaled(sum, above / below, self.values[start + i]);
        }
        sum
    }
}
