from .bandwidth import plug_in_bandwidth as plug_in_bandwidth
from .likelihood.fitting import Fit as Fit
from .likelihood.fitting import fit as fit
from .observed import estimate as estimate
from .planning import Plan as Plan
from .planning import plan as plan
from .stream import RecursiveEstimator as RecursiveEstimator
from .target import Target as Target
