from . import orbits as orbits
from . import variational as variational
