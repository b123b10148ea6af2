from . import bands as bands
from . import least_squares as least_squares
from . import orbits as orbits
from . import synthesis as synthesis
from . import variational as variational

__version__: str
