from .learners.base import Learner as Learner
from .policies.base import Mixture as Mixture
from .policies.functions import Batched as Batched
from .policies.language.seat import LanguageModel as LanguageModel
from .policies.stored import load_policy as load_policy
from .seats.gym_env import SeatEnv as SeatEnv
from .seats.tensor_env import TensorEnv as TensorEnv
from .seats.vec_env import SeatVecEnv as SeatVecEnv
