//! Design blocks, normal equations and conjugate gradients.
//!
//! An [`Arc`] turns field values at its points into white observations that are free of its own
//! parameters. [`product`] applies many arcs without a matrix; [`Normals`] forms one.

mod arc;
mod band;
mod cg;
mod element;
mod normals;
mod preconditioner;
pub mod product;
pub mod sampling;
mod whitening;

pub use arc::{Arc, Fit, Scratch, Stage};
pub use band::Band;
pub use cg::{Progress, conjugate_gradients};
pub use element::Element;
pub use normals::{Normals, design_block};
pub use preconditioner::{Preconditioner, Sample, order_blocks};
pub use whitening::{BandFactor, Predictor};
