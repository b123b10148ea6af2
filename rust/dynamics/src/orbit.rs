//! A satellite's flight through all the forces.

use harmonics::point::PointField;

use crate::background::{Background, Evaluator};
use crate::epoch::Epoch;
use crate::multistep::{GaussJackson, State};
use crate::rotation::{Orientation, Rotation};
use crate::surface::{Surface, height};
use crate::tabulated::Tabulated;
use crate::vector::{Vector, add, apply, apply_transposed, cross, subtract};

/// Metres above the ellipsoid below which a satellite is lost.
pub const RE_ENTRY_HEIGHT: f64 = 100e3;

pub struct Forces<'a> {
    /// The epoch of the initial state.
    pub origin: Epoch,
    pub rotation: Rotation<'a>,
    pub field: &'a PointField,
    pub background: Option<Background<'a>>,
    pub surface: Option<Surface<'a>>,
    pub extra: &'a [Tabulated<'a>],
}

/// Celestial position, velocity, acceleration, and the acceleration's non-gravitational part.
pub type Sample = [Vector; 4];

pub enum Stop<E> {
    /// So many seconds from the origin.
    ReEntry(f64),
    Interrupted(E),
}

impl Forces<'_> {
    /// Fills `out` with samples `step` seconds apart, taking `substeps` steps to each. `poll` is
    /// called often and may end the flight.
    pub fn integrate<E>(
        &self,
        initial: State,
        step: f64,
        substeps: usize,
        out: &mut [Sample],
        mut poll: impl FnMut() -> Result<(), E>,
    ) -> Result<(), Stop<E>> {
        let mut background = self.background.map(Background::evaluator);
        let force = |t, state| self.acceleration(background.as_mut(), t, state);
        let h = step / substeps as f64;
        let flight = GaussJackson::new(force, initial, h);
        let steps = (out.len() * substeps).saturating_sub(substeps - 1);
        for (i, (state, acceleration)) in flight.take(steps).enumerate() {
            // The pole is close enough to the celestial z axis for this purpose.
            let height = height(state.position);
            if height < RE_ENTRY_HEIGHT || height.is_nan() {
                return Err(Stop::ReEntry(i as f64 * h));
            }
            if i % substeps == 0 {
                let felt = if self.surface.is_none() && self.extra.is_empty() {
                    [0.0; 3]
                } else {
                    self.non_gravitational(&self.situation(i as f64 * h, state))
                };
                out[i / substeps] = [state.position, state.velocity, acceleration, felt];
            }
            if i % 256 == 0 {
                poll().map_err(Stop::Interrupted)?;
            }
        }
        Ok(())
    }

    fn situation(&self, t: f64, celestial: State) -> Situation {
        let epoch = self.origin.shifted(t);
        let frame = self.rotation.at(epoch);
        let position = apply(&frame.matrix, celestial.position);
        let carried = cross(frame.omega, position);
        let velocity = subtract(apply(&frame.matrix, celestial.velocity), carried);
        Situation { t, epoch, frame, celestial, fixed: State { position, velocity } }
    }

    fn acceleration(&self, background: Option<&mut Evaluator>, t: f64, state: State) -> Vector {
        let now = self.situation(t, state);
        let State { position, velocity } = now.fixed;
        let mut gravity = self.field.gradient(position);
        if let Some(background) = background {
            gravity = add(gravity, background.acceleration(now.epoch, position, Some(velocity)));
        }
        add(apply_transposed(&now.frame.matrix, gravity), self.non_gravitational(&now))
    }

    fn non_gravitational(&self, now: &Situation) -> Vector {
        let matrix = &now.frame.matrix;
        let surface = self.surface.as_ref().map_or([0.0; 3], |surface| {
            apply_transposed(matrix, surface.acceleration(now.epoch, now.fixed))
        });
        let tables = self.extra.iter();
        tables
            .fold(surface, |sum, table| add(sum, table.acceleration(now.t, now.celestial, matrix)))
    }
}

/// One instant of the flight, in both frames.
struct Situation {
    t: f64,
    epoch: Epoch,
    frame: Orientation,
    celestial: State,
    fixed: State,
}
