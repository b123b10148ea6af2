//! Vectors and matrices in three dimensions.

pub type Vector = [f64; 3];
/// Stored by rows.
pub type Matrix = [Vector; 3];

#[inline]
pub fn add(a: Vector, b: Vector) -> Vector {
    [a[0] + b[0], a[1] + b[1], a[2] + b[2]]
}

#[inline]
pub fn subtract(a: Vector, b: Vector) -> Vector {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

#[inline]
pub fn scale(factor: f64, a: Vector) -> Vector {
    [factor * a[0], factor * a[1], factor * a[2]]
}

/// `a + factor · b`
#[inline]
pub fn add_scaled(a: Vector, factor: f64, b: Vector) -> Vector {
    add(a, scale(factor, b))
}

#[inline]
pub fn dot(a: Vector, b: Vector) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

#[inline]
pub fn cross(a: Vector, b: Vector) -> Vector {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

#[inline]
pub fn norm(a: Vector) -> f64 {
    dot(a, a).sqrt()
}

#[inline]
pub fn unit(a: Vector) -> Vector {
    scale(1.0 / norm(a), a)
}

#[inline]
pub fn apply(matrix: &Matrix, a: Vector) -> Vector {
    [dot(matrix[0], a), dot(matrix[1], a), dot(matrix[2], a)]
}

#[inline]
pub fn apply_transposed(matrix: &Matrix, a: Vector) -> Vector {
    let partial = add_scaled(scale(a[0], matrix[0]), a[1], matrix[1]);
    add_scaled(partial, a[2], matrix[2])
}
