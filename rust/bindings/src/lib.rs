//! Python bindings of the pygrav core. They convert arrays and release the GIL; nothing else.

mod orbits;
mod variational;

use pyo3::prelude::*;

type Register = fn(&Bound<'_, PyModule>) -> PyResult<()>;

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    let parts: [(&str, Register); 2] = [
        ("orbits", orbits::register),
        ("variational", variational::register),
    ];
    for (name, register) in parts {
        let part = PyModule::new(module.py(), name)?;
        register(&part)?;
        module.add_submodule(&part)?;
    }
    Ok(())
}
