//! Eight-lane arithmetic on the widest instructions the processor has, chosen at run time.
//!
//! Write a loop once as a [`Kernel`] and call [`dispatch`]. Everything the kernel calls with its
//! [`Lanes`] must be `#[inline(always)]`, or it is compiled without the wide instructions.

use bytemuck::{Pod, Zeroable, cast};
use pulp::{Arch, Simd, WithSimd};

/// Eight numbers in memory, on one cache line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Eight(pub [f64; 8]);

impl Eight {
    pub const ZERO: Self = Self([0.0; 8]);

    #[inline(always)]
    pub fn from_fn(lane: impl FnMut(usize) -> f64) -> Self {
        Self(std::array::from_fn(lane))
    }
}

/// Operations on eight numbers in registers.
pub trait Lanes: Copy {
    type V: Copy;
    /// Whether one register holds all eight, which leaves room to unroll.
    const WIDE: bool;

    fn splat(self, value: f64) -> Self::V;
    fn load(self, value: &Eight) -> Self::V;
    fn store(self, value: Self::V) -> Eight;
    fn add(self, a: Self::V, b: Self::V) -> Self::V;
    fn sub(self, a: Self::V, b: Self::V) -> Self::V;
    fn mul(self, a: Self::V, b: Self::V) -> Self::V;
    /// `a·b + c`
    fn mul_add(self, a: Self::V, b: Self::V, c: Self::V) -> Self::V;
    fn sum(self, a: Self::V) -> f64;

    #[inline(always)]
    fn zero(self) -> Self::V {
        self.splat(0.0)
    }

    /// The product of two complex numbers, each `[real, imaginary]`.
    #[inline(always)]
    fn complex_mul(self, a: [Self::V; 2], b: [Self::V; 2]) -> [Self::V; 2] {
        [
            self.sub(self.mul(a[0], b[0]), self.mul(a[1], b[1])),
            self.mul_add(a[0], b[1], self.mul(a[1], b[0])),
        ]
    }
}

/// A loop to be compiled once per instruction set. Mark `run` `#[inline(always)]`.
pub trait Kernel {
    type Output;
    fn run<L: Lanes>(self, lanes: L) -> Self::Output;
}

/// Runs `kernel` with the best instructions at hand.
pub fn dispatch<K: Kernel>(kernel: K) -> K::Output {
    Arch::new().dispatch(Adapter(kernel))
}

struct Adapter<K>(K);

impl<K: Kernel> WithSimd for Adapter<K> {
    type Output = K::Output;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> K::Output {
        // Constant conditions, so that only one instance per instruction set is compiled.
        if const { S::F64_LANES == 8 } {
            self.0.run(Registers::<S, 1>(simd))
        } else if const { S::F64_LANES == 4 } {
            self.0.run(Registers::<S, 2>(simd))
        } else if const { S::F64_LANES == 2 } {
            self.0.run(Registers::<S, 4>(simd))
        } else {
            self.0.run(Registers::<S, 8>(simd))
        }
    }
}

/// Eight lanes spread over `R` native registers.
#[derive(Clone, Copy)]
struct Registers<S, const R: usize>(S);

macro_rules! each_register {
    ($name:ident, $native:ident, $first:ident $(, $rest:ident)*) => {
        #[inline(always)]
        fn $name(self, mut $first: Self::V $(, $rest: Self::V)*) -> Self::V {
            for i in 0..R {
                $first[i] = self.0.$native($first[i] $(, $rest[i])*);
            }
            $first
        }
    };
}

impl<S: Simd, const R: usize> Lanes for Registers<S, R> {
    type V = [S::f64s; R];
    const WIDE: bool = R == 1;

    each_register!(add, add_f64s, a, b);
    each_register!(sub, sub_f64s, a, b);
    each_register!(mul, mul_f64s, a, b);
    each_register!(mul_add, mul_add_e_f64s, a, b, c);

    #[inline(always)]
    fn splat(self, value: f64) -> Self::V {
        [self.0.splat_f64s(value); R]
    }

    #[inline(always)]
    fn load(self, value: &Eight) -> Self::V {
        cast(*value)
    }

    #[inline(always)]
    fn store(self, value: Self::V) -> Eight {
        cast(value)
    }

    #[inline(always)]
    fn sum(self, a: Self::V) -> f64 {
        let mut total = a[0];
        for part in &a[1..] {
            total = self.0.add_f64s(total, *part);
        }
        self.0.reduce_sum_f64s(total)
    }
}
