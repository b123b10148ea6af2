use super::*;

const DEGREE: usize = 21;
const POINT: [f64; 3] = [0.5, -0.6, 0.8];

fn packed() -> Vec<f64> {
    (0..(DEGREE + 1).pow(2)).map(|i| (i as f64 * 1.7).cos()).collect()
}

#[test]
fn every_vector_width_gives_the_same_gradient() {
    let mut field = PointField::new(DEGREE, &packed(), 1.0, 1.0);
    let widest = field.gradient(POINT);
    let narrower = [
        Some(Arch::Scalar),
        #[cfg(target_arch = "x86_64")]
        pulp::x86::V3::try_new().map(Arch::V3),
    ];
    for arch in narrower.into_iter().flatten() {
        field.recursion.arch = arch;
        for (a, b) in field.gradient(POINT).iter().zip(widest) {
            assert!((a - b).abs() < 1e-11, "{a} and {b}");
        }
    }
}
