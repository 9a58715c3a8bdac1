from .api import check_noise as check_noise
from .api import denoise as denoise
from .api import denoise_stages as denoise_stages
from .api import estimate_noise as estimate_noise
from .evaluation.assessment import Assessment as Assessment
from .evaluation.assessment import assess as assess
from .evaluation.metrics import Scores as Scores
from .evaluation.metrics import compare as compare
from .evaluation.sweeps.result import Sweep as Sweep
from .evaluation.sweeps.run import sweep as sweep
from .evaluation.tables import Table as Table
from .evidence.detection import detection_limit as detection_limit
from .evidence.limits import DetectionLimit as DetectionLimit
from .image import Image as Image
from .noise.diagnostics.messages import NoiseModelWarning as NoiseModelWarning
from .noise.model import NoiseModel as NoiseModel
from .noise.synthesis import add_noise as add_noise
from .pipeline import run as run
from .reports.objects import measure_objects as measure_objects
from .result import Result as Result
from .result import Stages as Stages
from .settings import Settings as Settings

__version__: str
