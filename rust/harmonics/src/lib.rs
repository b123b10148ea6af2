//! Spherical harmonic synthesis and its transpose.
