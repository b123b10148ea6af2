//! Variational equations of an orbit, and least squares along it.
//!
//! An orbit is a list of celestial states at *events*, with forces known on evenly spaced *nodes*.
//! From one event to the next a deviation obeys δx' = Φ δx + ∫ Φ(t', τ) (0, f(τ)) dτ. Only Φ comes
//! from a differential equation; the partials for any force f come from that quadrature.

mod filter;
mod root;
mod stencil;

pub use filter::{Filter, Forcing, Smoother, Transfer, TransferBlock};
pub use stencil::NODES;

use stencil::Stencil;

/// Position and velocity.
pub type State = [f64; 6];
type Matrix3 = [[f64; 3]; 3];
type Matrix6 = [[f64; 6]; 6];

/// What carries a deviation from one event to the next.
struct Step {
    stencil: Stencil,
    seconds: f64,
    /// The gravity gradient three quarters on, where it weighs most in a force's response.
    gradient: Matrix3,
    transition: Matrix6,
}

impl Step {
    fn new(from: f64, to: f64, spacing: f64, gradients: &[Matrix3]) -> Self {
        let stencil = Stencil::new(from, to, spacing, gradients.len());
        let at = |time: f64| {
            let mut sum = [[0.0; 3]; 3];
            let weights = stencil::basis(time / spacing - stencil.first as f64);
            for (weight, node) in weights.iter().zip(&gradients[stencil.first..]) {
                add(sum.as_flattened_mut(), *weight, node.as_flattened());
            }
            sum
        };
        let samples = [at(from), at(0.5 * (from + to)), at(to)];
        let seconds = to - from;
        Self {
            seconds,
            gradient: at(from + 0.75 * seconds),
            transition: transition(&samples, seconds),
            stencil,
        }
    }

    /// ∫ Φ(end, τ) (0, f) dτ from the moments Mₚ = ∫ sᵖ f dτ, where s = end − τ.
    ///
    /// Within a step the velocity columns of Φ are (s + G s³/6, 1 + G s²/2).
    #[inline(always)]
    fn respond(&self, moments: &[[f64; 3]; 4]) -> State {
        std::array::from_fn(|i| {
            let (axis, row) = (i % 3, &self.gradient[i % 3]);
            if i < 3 {
                moments[1][axis] + dot(row, &moments[3]) / 6.0
            } else {
                moments[0][axis] + dot(row, &moments[2]) / 2.0
            }
        })
    }

    /// The response to a unit force along `axis` at the stencil's `node` alone.
    #[inline(always)]
    fn respond_to_node(&self, node: usize, axis: usize) -> State {
        let mut moments = [[0.0; 3]; 4];
        for (moment, weight) in moments.iter_mut().zip(self.stencil.weights[node]) {
            moment[axis] = weight;
        }
        self.respond(&moments)
    }

    /// Φ⁻¹, which for a potential force is a rearrangement of Φ, as Φ is symplectic.
    #[inline(always)]
    fn inverse(&self) -> Matrix6 {
        std::array::from_fn(|i| {
            std::array::from_fn(|j| {
                let sign = if (i < 3) == (j < 3) { 1.0 } else { -1.0 };
                sign * self.transition[(j + 3) % 6][(i + 3) % 6]
            })
        })
    }
}

/// One Runge-Kutta step of Φ̇ = [[0, 1], [G, 0]] Φ from the identity; G at start, middle and end.
fn transition(gradients: &[Matrix3; 3], seconds: f64) -> Matrix6 {
    let mut result = [[0.0; 6]; 6];
    for column in 0..6 {
        let start: State = std::array::from_fn(|i| f64::from(i == column));
        let (mut end, mut rate) = (start, [0.0; 6]);
        for (sample, ahead, share) in [(0, 0.0, 1.0), (1, 0.5, 2.0), (1, 0.5, 2.0), (2, 1.0, 1.0)] {
            let mut x = start;
            add(&mut x, ahead * seconds, &rate);
            let g = &gradients[sample];
            rate = [x[3], x[4], x[5], dot(&g[0], &x), dot(&g[1], &x), dot(&g[2], &x)];
            add(&mut end, share * seconds / 6.0, &rate);
        }
        for (row, value) in result.iter_mut().zip(end) {
            row[column] = value;
        }
    }
    result
}

/// The linearised motion of one satellite.
pub struct Variational {
    steps: Vec<Step>,
    nodes: usize,
}

impl Variational {
    /// `events` are increasing seconds after the first node, no further apart than the nodes'
    /// `spacing`. `gradients` holds ∂a/∂r (1/s², celestial) at each of at least [`NODES`] nodes.
    pub fn new(spacing: f64, events: &[f64], gradients: &[Matrix3]) -> Self {
        assert!(gradients.len() >= NODES, "too few nodes for the quadrature");
        let steps = events.windows(2).map(|e| Step::new(e[0], e[1], spacing, gradients)).collect();
        Self { steps, nodes: gradients.len() }
    }

    pub fn steps(&self) -> usize {
        self.steps.len()
    }

    pub fn nodes(&self) -> usize {
        self.nodes
    }

    /// Whether the two can share a [`Filter`].
    pub fn same_events(&self, other: &Self) -> bool {
        let key = |step: &Step| (step.stencil.first, step.seconds);
        self.steps.iter().map(key).eq(other.steps.iter().map(key))
    }

    /// The state transition matrix of each step.
    pub fn transitions(&self) -> impl Iterator<Item = &Matrix6> {
        self.steps.iter().map(|step| &step.transition)
    }

    /// The change of state that a force, given at the nodes, causes within each step.
    pub fn response(&self, force: &[[f64; 3]]) -> Vec<State> {
        self.steps.iter().map(|step| step.respond(&step.stencil.moments(force))).collect()
    }

    /// Where each step's start state would arrive under `force`, less the next of `states`.
    ///
    /// It vanishes for a solution of the equations of motion.
    pub fn defects(&self, states: &[State], force: &[[f64; 3]]) -> Vec<State> {
        let defect = |(step, ends): (&Step, &[State])| {
            let [once, twice, ..] = step.stencil.moments(force);
            std::array::from_fn(|i| {
                let gain =
                    if i < 3 { step.seconds * ends[0][i + 3] + twice[i] } else { once[i - 3] };
                (ends[0][i] - ends[1][i]) + gain
            })
        };
        self.steps.iter().zip(states.windows(2)).map(defect).collect()
    }
}

/// The scalar product over the length of the shorter slice.
#[inline(always)]
fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

#[inline(always)]
fn add(sum: &mut [f64], factor: f64, values: &[f64]) {
    for (sum, value) in sum.iter_mut().zip(values) {
        *sum += factor * value;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RATE: f64 = 1.1e-3;

    /// A harmonic oscillator on uneven events, for which all is known in closed form.
    fn oscillator() -> (Vec<f64>, Variational) {
        let gradient =
            std::array::from_fn(|i| std::array::from_fn(|j| -RATE * RATE * f64::from(i == j)));
        let events: Vec<f64> =
            (0..40).flat_map(|k| [0.0, 3.7].map(|s| 10.0 * k as f64 + s)).collect();
        let motion = Variational::new(10.0, &events, &[gradient; 41]);
        (events, motion)
    }

    #[test]
    fn transition_and_its_inverse_match_the_closed_form() {
        for step in &oscillator().1.steps {
            let (sin, cos) = (RATE * step.seconds).sin_cos();
            assert!((step.transition[0][0] - cos).abs() < 1e-13);
            assert!((step.transition[1][4] - sin / RATE).abs() < 1e-9);
            assert!((step.inverse()[5][2] - sin * RATE).abs() < 1e-14);
        }
    }

    #[test]
    fn quadrature_solves_the_driven_oscillator() {
        let (events, motion) = oscillator();
        let drive = 0.03;
        let force: Vec<_> = (0..41).map(|k| [(drive * 10.0 * k as f64).cos(), 0.0, 0.0]).collect();
        let mut x = [0.0; 6];
        for (transition, push) in motion.transitions().zip(motion.response(&force)) {
            x = std::array::from_fn(|i| dot(&transition[i], &x) + push[i]);
        }
        let t = events[events.len() - 1];
        let exact = ((drive * t).cos() - (RATE * t).cos()) / (RATE * RATE - drive * drive);
        assert!((x[0] / exact - 1.0).abs() < 1e-6);
    }
}
