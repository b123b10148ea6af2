//! Least squares along an arc, eliminating each unknown as soon as its last observation is past.
//!
//! The states are the orbits' deviations, six for each satellite, followed by slots for clocks
//! and ambiguities. A slot is *retired* when its epoch or pass ends and then serves the next, so
//! thousands of such unknowns cost no more than the dozen alive at a time. What comes out is one
//! row for each observation: of unit variance, independent, and free of all these unknowns.

use std::ops::Range;
use std::sync::Arc;

use super::root::Root;
use super::{NODES, State, Variational, add, dot};

/// One arc's structure, which all right-hand sides share.
pub struct Filter {
    /// One for each satellite, on the same events.
    pub motions: Vec<Arc<Variational>>,
    /// For each step and satellite, the effects of three random forces of unit variance.
    pub kicks: Vec<[State; 3]>,
    /// The event of each observation, in rising order.
    pub events: Vec<usize>,
    /// The observations' partials for the states over their standard deviations, row by row.
    pub design: Vec<f64>,
    /// (event, state), in rising order: the slot is retired after that event's observations.
    pub retirements: Vec<(usize, usize)>,
    /// The standard deviation of each state before its first observation.
    pub prior: Vec<f64>,
}

/// Right-hand sides. A parameter is a column like the data, with its own effect on the orbits.
pub struct Forcing<'a> {
    pub columns: usize,
    /// For each observation, `columns` values over its standard deviation.
    pub observed: &'a [f64],
    /// For each step and satellite, equally many changes of state.
    pub changes: &'a [State],
    /// The column that each of `changes` belongs to.
    pub targets: &'a [usize],
    /// For each step, satellite and random force, its mean in the first few columns.
    pub means: &'a [f64],
}

impl Filter {
    pub fn steps(&self) -> usize {
        self.motions[0].steps()
    }

    fn observations_at(&self, event: usize) -> Range<usize> {
        self.events.partition_point(|e| *e < event)..self.events.partition_point(|e| *e <= event)
    }

    fn retired_at(&self, event: usize) -> &[(usize, usize)] {
        let rest = &self.retirements[self.retirements.partition_point(|r| r.0 < event)..];
        &rest[..rest.partition_point(|r| r.0 == event)]
    }

    /// The random forces of a step and satellite that are switched on, each with its number.
    fn kicks_of(&self, leg: usize) -> impl DoubleEndedIterator<Item = (usize, &State)> {
        (3 * leg..3 * leg + 3).zip(&self.kicks[leg]).filter(|(_, kick)| **kick != [0.0; 6])
    }

    /// Takes in an event's observations, adding their innovations to `rows`.
    #[inline(always)]
    fn observe(
        &self,
        root: &mut Root,
        event: usize,
        observed: Option<&[f64]>,
        rows: &mut Vec<f64>,
    ) {
        let (n, columns) = (root.states, root.spare.len() - root.states);
        for i in self.observations_at(event) {
            root.spare[..n].copy_from_slice(&self.design[i * n..][..n]);
            match observed {
                Some(values) => root.spare[n..].copy_from_slice(&values[i * columns..][..columns]),
                None => root.spare[n..].fill(0.0),
            }
            root.absorb();
            rows.extend_from_slice(&root.spare[n..]);
        }
    }
}

/// A filtered arc, from which the eliminated unknowns can be had back.
pub struct Smoother {
    filter: Arc<Filter>,
    /// The innovations, a row of all columns for each observation.
    pub rows: Vec<f64>,
    root: Root,
    /// The equation of each eliminated unknown: a row of the root, and the pivot.
    tape: Vec<f64>,
    changes: Vec<State>,
    targets: Vec<usize>,
}

impl Smoother {
    pub fn new(filter: Arc<Filter>, forcing: &Forcing) -> Self {
        let (n, legs) = (filter.prior.len(), filter.kicks.len());
        let (each, means) = (forcing.changes.len() / legs, forcing.means.len() / (3 * legs));
        let mut root = Root::new(&filter.prior, forcing.columns);
        let mut rows = Vec::with_capacity(forcing.observed.len());
        let mut tape = Vec::with_capacity((3 * legs + filter.retirements.len()) * (root.used + 1));
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                for event in 0..=filter.steps() {
                    filter.observe(&mut root, event, Some(forcing.observed), &mut rows);
                    for &(_, state) in filter.retired_at(event) {
                        root.retire(state, filter.prior[state]);
                        tape.extend_from_slice(&root.spare);
                        tape.push(root.spare[state]);
                    }
                    for (satellite, motion) in filter.motions.iter().enumerate() {
                        let Some(step) = motion.steps.get(event) else { break };
                        let (first, leg) =
                            (6 * satellite, event * filter.motions.len() + satellite);
                        root.propagate(first, &step.inverse());
                        for i in leg * each..(leg + 1) * each {
                            root.push(first, &forcing.changes[i], forcing.targets[i]);
                        }
                        for (i, kick) in filter.kicks_of(leg) {
                            root.spare.fill(0.0);
                            root.spare[n..n + means]
                                .copy_from_slice(&forcing.means[i * means..][..means]);
                            let pivot = root.shake(first, kick);
                            tape.extend_from_slice(&root.spare);
                            tape.push(pivot);
                        }
                    }
                }
            },
        );
        let (changes, targets) = (forcing.changes.to_vec(), forcing.targets.to_vec());
        Self { filter, rows, root, tape, changes, targets }
    }

    /// The states at every event and the random forces of every step and satellite that fit best,
    /// for the right-hand side that is the sum of the columns with these `weights`.
    pub fn solve(&self, weights: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let (filter, n) = (&self.filter, self.root.states);
        let each = self.changes.len() / filter.kicks.len();
        let rest = |row: &[f64], x: &[f64]| dot(&row[n..], weights) - dot(row, x);
        let mut x = vec![0.0; n];
        for i in (0..n).rev() {
            x[i] = rest(self.root.row(i), &x) / self.root.row(i)[i];
        }
        let mut tape = self.tape.chunks_exact(self.root.used + 1).rev();
        let mut unwind = |x: &[f64]| {
            let row = tape.next().expect("the tape has a row for each elimination");
            rest(row, x) / row[row.len() - 1]
        };
        let mut states = vec![0.0; (filter.steps() + 1) * n];
        let mut forces = vec![0.0; 3 * filter.kicks.len()];
        for (event, kept) in states.chunks_exact_mut(n).enumerate().rev() {
            for (satellite, motion) in filter.motions.iter().enumerate().rev() {
                let Some(step) = motion.steps.get(event) else { break };
                let (first, leg) = (6 * satellite, event * filter.motions.len() + satellite);
                for (i, kick) in filter.kicks_of(leg).rev() {
                    forces[i] = unwind(&x);
                    add(&mut x[first..], -forces[i], kick);
                }
                for i in leg * each..(leg + 1) * each {
                    add(&mut x[first..], -weights[self.targets[i]], &self.changes[i]);
                }
                let before = step.inverse().map(|row| dot(&row, &x[first..]));
                x[first..first + 6].copy_from_slice(&before);
            }
            for &(_, state) in filter.retired_at(event).iter().rev() {
                x[state] = 0.0;
                x[state] = unwind(&x);
            }
            kept.copy_from_slice(&x);
        }
        (states, forces)
    }
}

/// The filter's action on any force over a stretch of the arc, as one matrix.
///
/// Its columns are the z that the stretch starts with, then the force by node, satellite and axis.
/// Its rows are the innovations, then the z that it ends with. One product with the gradients of
/// the spherical harmonics thus does the quadrature and all eliminations for every coefficient.
pub struct TransferBlock {
    pub nodes: Range<usize>,
    pub columns: usize,
    pub matrix: Vec<f64>,
}

/// The blocks of an arc, in order.
pub struct Transfer {
    filter: Arc<Filter>,
    root: Root,
    event: usize,
    stride: usize,
}

impl Transfer {
    /// Each block advances by about `stride` nodes.
    pub fn new(filter: Arc<Filter>, stride: usize) -> Self {
        Self { root: Root::new(&filter.prior, 0), filter, event: 0, stride }
    }
}

impl Iterator for Transfer {
    type Item = TransferBlock;

    fn next(&mut self) -> Option<TransferBlock> {
        let (filter, root) = (&self.filter, &mut self.root);
        let (n, satellites) = (root.states, filter.motions.len());
        let ahead = filter.motions[0].steps.get(self.event..)?;
        let start = ahead.first()?.stencil.first;
        let count = ahead.partition_point(|step| step.stencil.first <= start + self.stride);
        let nodes = start..ahead[count - 1].stencil.first + NODES;
        let column_of = |node: usize| n + 3 * satellites * (node - start);
        // The last event has no step of its own, and joins the last block.
        let events = self.event..self.event + count + usize::from(count == ahead.len());
        self.event = events.end;
        root.restart(column_of(nodes.end));
        let mut matrix = Vec::new();
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                for event in events {
                    filter.observe(root, event, None, &mut matrix);
                    for &(_, state) in filter.retired_at(event) {
                        root.retire(state, filter.prior[state]);
                    }
                    for (satellite, motion) in filter.motions.iter().enumerate() {
                        let Some(step) = motion.steps.get(event) else { break };
                        let first = 6 * satellite;
                        root.used = n + column_of(step.stencil.first + NODES);
                        root.propagate(first, &step.inverse());
                        for node in 0..NODES {
                            let column = column_of(step.stencil.first + node) + 3 * satellite;
                            for axis in 0..3 {
                                root.push(first, &step.respond_to_node(node, axis), column + axis);
                            }
                        }
                        for (_, kick) in filter.kicks_of(event * satellites + satellite) {
                            root.spare.fill(0.0);
                            root.shake(first, kick);
                        }
                    }
                }
            },
        );
        for i in 0..n {
            matrix.extend_from_slice(&root.row(i)[n..]);
        }
        Some(TransferBlock { columns: column_of(nodes.end), nodes, matrix })
    }
}
