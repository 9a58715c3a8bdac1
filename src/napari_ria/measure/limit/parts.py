from ..parts import model_within as model_within
