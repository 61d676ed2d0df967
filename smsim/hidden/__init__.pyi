from .arguments import observation_frame as observation_frame
from .fitting.fit import fit as fit
from .fitting.result import HiddenFit as HiddenFit
from .forecasting import forecast as forecast
from .inference import infer as infer
from .reading import read_observations as read_observations
