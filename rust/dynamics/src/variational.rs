//! Variational equations.
