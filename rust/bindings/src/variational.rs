//! Variational equations and the arc filter. `pygrav/_core/variational.pyi` gives the shapes.

use std::sync::Arc;

use dynamics::variational as core;
use numpy::{IntoPyArray, PyArrayDyn, PyArrayMethods, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

type Input<'py> = PyReadonlyArrayDyn<'py, f64>;
type Indices<'py> = PyReadonlyArrayDyn<'py, i64>;
type Output<'py> = Bound<'py, PyArrayDyn<f64>>;

fn require(holds: bool, what: &'static str) -> PyResult<()> {
    if holds { Ok(()) } else { Err(PyValueError::new_err(what)) }
}

/// A C-ordered array as exactly `count` items of several numbers each.
fn items<'a, T: bytemuck::Pod>(array: &'a Input, count: usize) -> PyResult<&'a [T]> {
    require(array.is_c_contiguous(), "arrays must be in C order")?;
    require(array.len() * size_of::<f64>() == count * size_of::<T>(), "array of the wrong size")?;
    Ok(bytemuck::cast_slice(array.as_slice()?))
}

fn indices(array: &Indices, limit: usize) -> PyResult<Vec<usize>> {
    let values: Vec<usize> = array.as_array().iter().map(|i| *i as usize).collect();
    require(values.iter().all(|i| *i < limit), "index out of range")?;
    Ok(values)
}

fn shaped<'py>(py: Python<'py>, values: Vec<f64>, shape: &[usize]) -> PyResult<Output<'py>> {
    values.into_pyarray(py).reshape(shape)
}

#[pyclass(frozen)]
struct Variational(Arc<core::Variational>);

#[pymethods]
impl Variational {
    #[new]
    fn new(py: Python, spacing: f64, events: Input, gradients: Input) -> PyResult<Self> {
        let (events, gradients) = (events.as_slice()?, items(&gradients, gradients.len() / 9)?);
        require(gradients.len() >= core::NODES, "too few nodes")?;
        require(spacing > 0.0 && events.len() > 1 && events.is_sorted(), "events must increase")?;
        Ok(Self(Arc::new(py.detach(|| core::Variational::new(spacing, events, gradients)))))
    }

    fn transitions<'py>(&self, py: Python<'py>) -> PyResult<Output<'py>> {
        let values = self.0.transitions().flatten().flatten().copied().collect();
        shaped(py, values, &[self.0.steps(), 6, 6])
    }

    fn response<'py>(&self, py: Python<'py>, force: Input) -> PyResult<Output<'py>> {
        let force = items(&force, self.0.nodes())?;
        shaped(py, py.detach(|| self.0.response(force)).into_flattened(), &[self.0.steps(), 6])
    }

    fn defects<'py>(&self, py: Python<'py>, states: Input, force: Input) -> PyResult<Output<'py>> {
        let (states, force) = (items(&states, self.0.steps() + 1)?, items(&force, self.0.nodes())?);
        let defects = py.detach(|| self.0.defects(states, force));
        shaped(py, defects.into_flattened(), &[self.0.steps(), 6])
    }
}

#[pyclass(frozen)]
struct Filter(Arc<core::Filter>);

#[pymethods]
impl Filter {
    #[new]
    fn new(
        motions: Vec<PyRef<Variational>>,
        kicks: Input,
        events: Indices,
        design: Input,
        retired_after: Indices,
        retired: Indices,
        prior: Vec<f64>,
    ) -> PyResult<Self> {
        let motions: Vec<_> = motions.iter().map(|motion| motion.0.clone()).collect();
        require(!motions.is_empty() && prior.len() >= 6 * motions.len(), "too few states")?;
        require(motions.iter().all(|m| m.same_events(&motions[0])), "the events differ")?;
        let steps = motions[0].steps();
        let (events, after) = (indices(&events, steps + 1)?, indices(&retired_after, steps + 1)?);
        require(events.is_sorted() && after.is_sorted(), "events must be in order")?;
        Ok(Self(Arc::new(core::Filter {
            kicks: items(&kicks, steps * motions.len())?.to_vec(),
            design: items(&design, events.len() * prior.len())?.to_vec(),
            retirements: after.into_iter().zip(indices(&retired, prior.len())?).collect(),
            motions,
            events,
            prior,
        })))
    }

    fn run<'py>(
        &self,
        py: Python<'py>,
        observed: Input,
        changes: Input,
        targets: Indices,
        means: Input,
    ) -> PyResult<(Output<'py>, Smoother)> {
        let last = |array: &Input| array.shape().last().copied().unwrap_or(0);
        let (count, columns, legs) = (self.0.events.len(), last(&observed), self.0.kicks.len());
        let targets = indices(&targets, columns)?;
        require(targets.len() % legs == 0 && last(&means) <= columns, "the columns do not match")?;
        let forcing = core::Forcing {
            columns,
            observed: items(&observed, count * columns)?,
            changes: items(&changes, targets.len())?,
            targets: &targets,
            means: items(&means, 3 * legs * last(&means))?,
        };
        let mut inner = py.detach(|| core::Smoother::new(self.0.clone(), &forcing));
        let rows = shaped(py, std::mem::take(&mut inner.rows), &[count, columns])?;
        Ok((rows, Smoother { inner, filter: self.0.clone(), columns }))
    }

    fn transfer(&self, stride: usize) -> Transfer {
        Transfer(core::Transfer::new(self.0.clone(), stride))
    }
}

#[pyclass(frozen)]
struct Smoother {
    inner: core::Smoother,
    filter: Arc<core::Filter>,
    columns: usize,
}

#[pymethods]
impl Smoother {
    fn solve<'py>(&self, py: Python<'py>, weights: Input) -> PyResult<(Output<'py>, Output<'py>)> {
        let weights = items(&weights, self.columns)?;
        let (states, forces) = py.detach(|| self.inner.solve(weights));
        let steps = self.filter.steps();
        Ok((
            shaped(py, states, &[steps + 1, self.filter.prior.len()])?,
            shaped(py, forces, &[steps, self.filter.motions.len(), 3])?,
        ))
    }
}

#[pyclass]
struct Transfer(core::Transfer);

#[pymethods]
impl Transfer {
    fn __iter__(this: PyRef<Self>) -> PyRef<Self> {
        this
    }

    fn __next__<'py>(&mut self, py: Python<'py>) -> PyResult<Option<(usize, usize, Output<'py>)>> {
        let Some(block) = py.detach(|| self.0.next()) else { return Ok(None) };
        let shape = [block.matrix.len() / block.columns, block.columns];
        Ok(Some((block.nodes.start, block.nodes.end, shaped(py, block.matrix, &shape)?)))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("NODES", core::NODES)?;
    module.add_class::<Variational>()?;
    module.add_class::<Filter>()
}
