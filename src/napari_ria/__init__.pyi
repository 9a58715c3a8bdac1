from .api import check_noise as check_noise
from .api import denoise as denoise
from .api import denoise_stages as denoise_stages
from .api import estimate_noise as estimate_noise
from .files.formats import read as read
from .files.formats import write as write
from .image import Image as Image
from .measure.limit.detection import detection_limit as detection_limit
from .measure.limit.limits import DetectionLimit as DetectionLimit
from .measure.objects import measure_objects as measure_objects
from .measure.scores.assessment import Assessment as Assessment
from .measure.scores.assessment import assess as assess
from .measure.scores.metrics import Scores as Scores
from .measure.scores.metrics import compare as compare
from .measure.sweeps.result import Sweep as Sweep
from .measure.sweeps.run import sweep as sweep
from .measure.tables import Table as Table
from .noise.diagnostics.messages import NoiseModelWarning as NoiseModelWarning
from .noise.model import NoiseModel as NoiseModel
from .noise.synthesis import add_noise as add_noise
from .pipeline import run as run
from .result import Result as Result
from .result import Stages as Stages
from .settings import Settings as Settings

__version__: str
