"""Programs whose thresholds move, each with its parameters and its mean in closed form."""

from tests.engine.thresholds.programs.arrays import ARRAYS, SHARED
from tests.engine.thresholds.programs.flow import FLOW
from tests.engine.thresholds.programs.functions import FUNCTIONS
from tests.engine.thresholds.programs.laws import HELD, LAWS

GROUPS = dict(functions=FUNCTIONS, arrays=ARRAYS, shared=SHARED, flow=FLOW, laws=LAWS, held=HELD)
PROGRAMS = {f"{group}-{name}": x for group, found in GROUPS.items() for name, x in found.items()}
