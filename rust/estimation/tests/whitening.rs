//! The banded factor against a covariance whose factor is known.

use pygrav_estimation::BandFactor;

#[test]
fn the_covariance_of_differences_is_undone_by_summing() {
    // x₀, x₁ − x₀, x₂ − x₁ ... of white x have this covariance, and determinant one.
    let mut band = [2.0, -1.0].repeat(50);
    band[..2].copy_from_slice(&[1.0, 0.0]);
    let factor = BandFactor::new(&band, 2, 0.0, &[true; 50]);
    assert_eq!(factor.solved(&[1.0; 50]), (1..=50).map(f64::from).collect::<Vec<_>>());
    assert!(factor.log_determinant().abs() < 1e-12);
}
