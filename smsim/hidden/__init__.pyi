from .fitting import fit as fit
from .forecasting import forecast as forecast
from .inference import infer as infer
from .observations import observation_frame as observation_frame
from .reading import read_observations as read_observations
from .result import HiddenFit as HiddenFit
