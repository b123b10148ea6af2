//! Design blocks, normal equations and conjugate gradients.
