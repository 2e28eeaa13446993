from .learners.base import Learner as Learner
from .policies.batched import Batched as Batched
from .policies.language.seat import LanguageModel as LanguageModel
from .policies.mixtures import Mixture as Mixture
from .policies.stored import load_policy as load_policy
from .seats.gym_env import SeatEnv as SeatEnv
from .seats.vec_env import SeatVecEnv as SeatVecEnv
