//! Sparse matrices whose rows are short runs of adjacent entries.

use harmonics::simd::{Kernel, Lanes, dispatch};

use crate::element::Element;

/// A matrix with `width` adjacent entries in each row. Equal neighbouring rows share storage.
#[derive(Clone, Debug)]
pub struct Band {
    columns: usize,
    width: usize,
    /// Per row: its first column, and where its entries start in `entries`.
    rows: Vec<[u32; 2]>,
    entries: Vec<f64>,
}

impl Band {
    pub fn empty(columns: usize, width: usize) -> Self {
        Self { columns, width, rows: Vec::new(), entries: Vec::new() }
    }

    /// Appends a row whose entries start at column `start`.
    pub fn push(&mut self, start: usize, entries: &[f64]) {
        assert!(entries.len() == self.width && start + self.width <= self.columns);
        if !self.entries.ends_with(entries) {
            self.entries.extend_from_slice(entries);
        }
        self.rows.push([start as u32, (self.entries.len() - self.width) as u32]);
    }

    pub fn rows(&self) -> usize {
        self.rows.len()
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    /// Multiplies `input`, which has `lanes` adjacent values per column, into `out`.
    pub fn apply<T: Element>(&self, lanes: usize, input: &[T], out: &mut Vec<T>) {
        out.resize(self.rows() * lanes, T::ZERO);
        dispatch(Product { band: self, lanes, input, out });
    }

    /// The transpose of [`Self::apply`].
    pub fn transpose(&self, lanes: usize, input: &[f64], out: &mut Vec<f64>) {
        out.clear();
        out.resize(self.columns * lanes, 0.0);
        match lanes {
            1 => self.scatter::<1>(input, out),
            3 => self.scatter::<3>(input, out),
            _ => unreachable!("series are scalars or vectors"),
        }
    }

    fn scatter<const N: usize>(&self, input: &[f64], out: &mut [f64]) {
        let out = out.as_chunks_mut::<N>().0;
        for (&[start, place], values) in self.rows.iter().zip(input.as_chunks::<N>().0) {
            let entries = &self.entries[place as usize..][..self.width];
            for (out, entry) in out[start as usize..].iter_mut().zip(entries) {
                (0..N).for_each(|lane| out[lane] += entry * values[lane]);
            }
        }
    }
}

struct Product<'a, T> {
    band: &'a Band,
    lanes: usize,
    input: &'a [T],
    out: &'a mut [T],
}

impl<T: Element> Product<'_, T> {
    #[inline(always)]
    fn with_lanes<L: Lanes, const N: usize>(self, l: L) {
        let (band, input) = (self.band, self.input.as_chunks::<N>().0);
        for (&[start, place], out) in band.rows.iter().zip(self.out.as_chunks_mut::<N>().0) {
            let entries = &band.entries[place as usize..][..band.width];
            let mut sums = [T::ZERO; N];
            for (values, entry) in input[start as usize..].iter().zip(entries) {
                for lane in 0..N {
                    sums[lane] = sums[lane].plus(l, *entry, values[lane]);
                }
            }
            *out = sums;
        }
    }
}

impl<T: Element> Kernel for Product<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, l: L) {
        match self.lanes {
            1 => self.with_lanes::<L, 1>(l),
            3 => self.with_lanes::<L, 3>(l),
            _ => unreachable!("series are scalars or vectors"),
        }
    }
}
