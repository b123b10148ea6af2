//! Gauss-Jackson integration of r̈ = f(t, r, ṙ), with twelfth differences and one evaluation a step.
//!
//! With the sums s₁[n] = s₁[n−1] + f[n] and s₂[n+1] = s₂[n] + s₁[n], and x = h·d/dt,
//!
//! ```text
//! r[n] = h² (s₂[n] + (1/x² − 1/(4 sinh²(x/2))) f[n])
//! v[n] = h (s₁[n] − f[n]/2 + (1/x − coth(x/2)/2) f[n])
//! ```
//!
//! The operators act on the polynomial through 13 accelerations. The force is evaluated where the
//! 13 before predict. The result is corrected with the 6 on either side, which follows the short
//! waves of a high-degree field far better than a one-sided corrector. The sums are compensated.

use crate::vector::{Vector, add, add_scaled, scale};

/// Steps by which the force is also evaluated before the first epoch and after the last.
pub const REACH: usize = 6;
const WINDOW: usize = 2 * REACH + 1;
/// Runge-Kutta steps to one step of the start.
const START_SUBSTEPS: usize = 16;

#[derive(Clone, Copy, Debug)]
pub struct State {
    pub position: Vector,
    pub velocity: Vector,
}

/// Yields the state and the acceleration at t = 0, h, 2h, … without end.
pub struct GaussJackson<F> {
    force: F,
    step: f64,
    predictor: Weights,
    corrector: Weights,
    /// The accelerations around the state that comes next.
    window: [Vector; WINDOW],
    /// The sums at the middle of the window, and at its end.
    middle: Sums,
    end: Sums,
    end_index: usize,
}

impl<F: FnMut(f64, State) -> Vector> GaussJackson<F> {
    /// `force` takes seconds from the initial state. `step` may be negative; stability asks for
    /// 150 or more to a revolution.
    pub fn new(mut force: F, initial: State, step: f64) -> Self {
        let mut window = [force(0.0, initial); WINDOW];
        for direction in [-1, 1] {
            let substep = direction as f64 * step / START_SUBSTEPS as f64;
            let mut state = initial;
            for node in 1..=REACH {
                for i in (node - 1) * START_SUBSTEPS..node * START_SUBSTEPS {
                    state = runge_kutta(&mut force, i as f64 * substep, state, substep);
                }
                let offset = direction * node as isize;
                window[REACH.wrapping_add_signed(offset)] = force(offset as f64 * step, state);
            }
        }
        let corrector = Weights::new(REACH);
        let local = corrector.apply(&window);
        let first = add_scaled(scale(1.0 / step, initial.velocity), -1.0, local.velocity);
        let second = add_scaled(scale(step.powi(-2), initial.position), -1.0, local.position);
        let middle = Sums { first: Total::new(first), second: Total::new(second) };
        let mut end = middle;
        window[REACH..WINDOW - 1].iter().for_each(|f| end.advance(*f));
        let predictor = Weights::new(WINDOW);
        Self { force, step, predictor, corrector, window, middle, end, end_index: REACH }
    }
}

impl<F: FnMut(f64, State) -> Vector> Iterator for GaussJackson<F> {
    type Item = (State, Vector);

    fn next(&mut self) -> Option<Self::Item> {
        let acceleration = self.window[REACH];
        let state = self.middle.state(self.corrector.apply(&self.window), self.step);
        self.middle.advance(acceleration);
        self.end.advance(self.window[WINDOW - 1]);
        self.end_index += 1;
        let predicted = self.end.state(self.predictor.apply(&self.window), self.step);
        self.window.copy_within(1.., 0);
        self.window[WINDOW - 1] = (self.force)(self.end_index as f64 * self.step, predicted);
        Some((state, acceleration))
    }
}

fn runge_kutta(
    force: &mut impl FnMut(f64, State) -> Vector,
    t: f64,
    start: State,
    h: f64,
) -> State {
    let advanced = |by: f64, slope: State| State {
        position: add_scaled(start.position, by, slope.position),
        velocity: add_scaled(start.velocity, by, slope.velocity),
    };
    let mut slope = State { position: [0.0; 3], velocity: [0.0; 3] };
    let mut mean = slope;
    for (node, weight) in [(0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)] {
        let state = advanced(node * h, slope);
        slope = State { position: state.velocity, velocity: force(t + node * h, state) };
        mean.position = add_scaled(mean.position, weight / 6.0, slope.position);
        mean.velocity = add_scaled(mean.velocity, weight / 6.0, slope.velocity);
    }
    advanced(h, mean)
}

/// A sum that keeps what rounding takes off it (Knuth's two-sum).
#[derive(Clone, Copy)]
struct Total {
    high: Vector,
    low: Vector,
}

impl Total {
    fn new(high: Vector) -> Self {
        Self { high, low: [0.0; 3] }
    }

    fn add(&mut self, term: Total) {
        for i in 0..3 {
            let sum = self.high[i] + term.high[i];
            let taken = sum - self.high[i];
            let lost = (self.high[i] - (sum - taken)) + (term.high[i] - taken);
            let low = self.low[i] + term.low[i] + lost;
            self.high[i] = sum + low;
            self.low[i] = low - (self.high[i] - sum);
        }
    }

    fn plus(self, small: Vector) -> Vector {
        add(self.high, add(self.low, small))
    }
}

/// s₁[n−1] and s₂[n].
#[derive(Clone, Copy)]
struct Sums {
    first: Total,
    second: Total,
}

impl Sums {
    fn advance(&mut self, acceleration: Vector) {
        self.first.add(Total::new(acceleration));
        self.second.add(self.first);
    }

    fn state(&self, local: State, step: f64) -> State {
        State {
            position: scale(step * step, self.second.plus(local.position)),
            velocity: scale(step, self.first.plus(local.velocity)),
        }
    }
}

/// What the accelerations of a window add to the sums at one node: for position and velocity.
struct Weights([[f64; 2]; WINDOW]);

impl Weights {
    /// For the node `at`, counted from the start of the window.
    fn new(at: usize) -> Self {
        // B₂ₖ/2k: the operators' Taylor coefficients, times the factorials of the derivatives.
        const BERNOULLI: [f64; REACH + 1] = [
            1.0 / 12.0,
            -1.0 / 120.0,
            1.0 / 252.0,
            -1.0 / 240.0,
            1.0 / 132.0,
            -691.0 / 32760.0,
            1.0 / 12.0,
        ];
        Self(std::array::from_fn(|node| {
            // The node's Lagrange polynomial around `at`; its integers are exact in a double.
            let (mut powers, mut divisor) = ([0.0; WINDOW + 1], 1.0);
            powers[0] = 1.0;
            for other in (0..WINDOW).filter(|other| *other != node) {
                let root = other as f64 - at as f64;
                for p in (1..WINDOW).rev() {
                    powers[p] = powers[p - 1] - root * powers[p];
                }
                powers[0] *= -root;
                divisor *= node as f64 - other as f64;
            }
            let sum = |odd: usize| -> f64 {
                BERNOULLI.iter().enumerate().map(|(k, b)| b * powers[2 * k + odd]).sum()
            };
            [sum(0) / divisor, (0.5 * powers[0] - sum(1)) / divisor]
        }))
    }

    fn apply(&self, window: &[Vector; WINDOW]) -> State {
        let mut local = State { position: [0.0; 3], velocity: [0.0; 3] };
        for ([position, velocity], f) in self.0.iter().zip(window) {
            local.position = add_scaled(local.position, *position, *f);
            local.velocity = add_scaled(local.velocity, *velocity, *f);
        }
        local
    }
}
