//! Instants on the GPS scale.

/// Whole seconds since 1970 and a fraction. One double would resolve only 0.2 µs.
#[derive(Clone, Copy, Debug)]
pub struct Epoch {
    seconds: i64,
    fraction: f64,
}

impl Epoch {
    pub fn from_nanoseconds(count: i64) -> Self {
        Self {
            seconds: count.div_euclid(1_000_000_000),
            fraction: count.rem_euclid(1_000_000_000) as f64 * 1e-9,
        }
    }

    pub fn from_seconds(seconds: i64) -> Self {
        Self { seconds, fraction: 0.0 }
    }

    pub fn shifted(self, seconds: f64) -> Self {
        let total = self.fraction + seconds;
        let whole = total.floor();
        Self { seconds: self.seconds + whole as i64, fraction: total - whole }
    }

    pub fn seconds_since(self, origin: Self) -> f64 {
        (self.seconds - origin.seconds) as f64 + (self.fraction - origin.fraction)
    }

    /// Whole intervals of `length` seconds since 1970, and the part of the next that has passed.
    #[inline]
    pub fn divide(self, length: i64) -> (i64, f64) {
        let rest = self.seconds.rem_euclid(length) as f64 + self.fraction;
        (self.seconds.div_euclid(length), rest / length as f64)
    }
}
