//! Earth rotation, orbit integration and variational equations.

pub mod background;
pub mod epoch;
pub mod multistep;
pub mod orbit;
pub mod rotation;
pub mod series;
pub mod surface;
pub mod tabulated;
pub mod variational;
pub mod vector;
