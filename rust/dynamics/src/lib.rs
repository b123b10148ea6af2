//! Earth rotation, orbit integration and variational equations.

pub mod variational;
