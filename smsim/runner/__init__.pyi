from .replaying import replay as replay
from .results import load_results as load_results
from .study import Study as Study
from .study import load_study as load_study
