"""One role's magnetic mirror descent (Sokota et al., 2023) on sampled play, with falling noise.

With a uniform magnet, a step takes the policy p at an observation to the q that maximises

    sum over a of q(a) * A(a) + temperature * entropy(q) - KL(q || p) / rate

whose logits are (logits + rate * A) / (1 + rate * temperature). At a fixed temperature its fixed point is a logit
quantal response. A is the advantage by expected SARSA, in units of the role's *stakes*, which are the root mean
square advantage early in the run. Optimism adds a multiple of its latest change, and the logits have a floor.

Each observation keeps its own action values and logits, because a mixed equilibrium needs more precision than
gradient steps on shared weights give. A network is fitted to that table along the way. It starts off new
observations, and plays those that training hardly met.
"""

from math import exp

import numpy as np
import torch
from torch import Tensor

from feedback_games.agents.learners.base import NOISE_FADING, OwnNetworkSettings, noise_setting
from feedback_games.agents.learners.observation_table import ObservationTable
from feedback_games.agents.learners.self_play import Trainable
from feedback_games.agents.policies.learned import LearnedPolicy
from feedback_games.agents.policies.networks import Arrays, descend, group, masked, nested
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.experience import Transitions
from feedback_games.envs.core.fields import Layout, Situations
from feedback_games.envs.core.parameters import amount, probability

# The tuned values below were chosen by trial on the built-in games.
WARM_UP = 0.03  # the share of the run in which the stakes are measured, before any step is taken
COOLED = 0.88  # the share after which the temperature is off, so that the end is not biased towards uniform play
AVERAGING = 0.93  # the share after which policies are averaged, which evens out cycles and sampling noise
TREMBLE_FALL = 0.01  # the share of the trembles that is left at the end. The others adapt to them, so it is small.
MAX_LOGIT_SPREAD = 8  # an action that has fallen this far behind can still come back in time
FAMILIAR = 10  # visits that earn an observation a place in the stored table
TRACE = 1e-12  # every action keeps this chance, so that statistics can say how it would be answered
LURCH = 0.1  # a mean change in probabilities, per unit of rate, above which a step has overshot
STAKES_GROWTH = 1.05  # raises the stakes after such a step, and so shortens the next ones
RUINOUS = 10  # stakes this many times the best actions' values come from a move that nobody would make
SOFTENING = 0.003  # added to a given start's probabilities, which keeps unused actions above the floor of the logits
FIT_EVERY = 8  # updates for each gradient step of the network, which plays only what the table lacks
FIT_BATCH = 256  # the most observations in such a step
FIT_RATE = 5e-3  # Adam's step size in it
POLICY, LOGITS, VALUES, TRIES, LAST_ADVANTAGES, AVERAGE, LEGAL = COLUMNS = range(7)


class MMDSettings(OwnNetworkSettings):
    rate: float = amount(
        1.2, "Step size of the logits, per unit of the role's stakes. It falls during the run.", 1e-6, 1000
    )
    optimism: float = amount(1.0, "Weight on the latest change in advantages, which damps cycles.", high=100)
    first_temperature: float = amount(0.5, "The pull towards uniform play at the start, in stakes.", 1e-9, 1000)
    last_temperature: float = amount(0.025, "That pull just before it is switched off.", 1e-9, 1000)
    exploration: float = probability(
        0.5, "Share of random moves in a role's own turn to learn. It falls during the run."
    )
    tremble: float = probability(0.06, "Share of random moves in the others' turns. It falls to a hundredth.")
    averaging: float | None = probability(
        None, "The closing share of the run whose policies are averaged. 0.07 if none."
    )
    noise: float | None = noise_setting()


class MMDRole(Trainable):
    columns = len(COLUMNS)
    rate_fall = 0.5  # the share of the step size that is left at the end
    exploration_fall = 0.5  # the same for exploration, which stays high since every action's value needs samples
    evidence = 30  # an action's value averages at least this many of its latest samples
    half_rate_visits = 50  # rarer observations have noisier values, so they take smaller steps

    def __init__(self, layout: Layout, settings: MMDSettings) -> None:
        self.layout, self.settings = layout, settings
        self.network = settings.new_network(layout.width, len(layout.actions))
        self.table = ObservationTable(layout, self.columns, self._first_lines)
        self.stakes, self.updates = torch.zeros(()), torch.zeros((), dtype=torch.long)
        self.parts = torch.nn.ModuleDict({"network": self.network})
        self.parts.register_buffer("stakes", self.stakes)
        self.parts.register_buffer("updates", self.updates)
        self.optimiser = torch.optim.Adam(self.network.parameters(), FIT_RATE, fused=True)
        self._has_start = False

    def act(self, situations: Situations, learning: bool, progress: float) -> Floats:
        share = self._random_share(learning, progress)
        return (1 - share) * self.latest(situations) + share * situations.uniform

    def latest(self, situations: Situations) -> Floats:
        """The current policy, without exploration or averaging."""
        slots = self.table.find(situations)
        return self.table.lines[POLICY].index_select(0, slots).numpy()

    def learn(self, batch: Transitions, progress: float, rng: np.random.Generator) -> None:
        slots = self.table.find(batch.situations)
        policy, values = (self.table.lines[column].index_select(0, slots) for column in (POLICY, VALUES))
        # Expected SARSA: bootstrapping keeps the role's own exploration, and later luck, out of its values.
        counts, sums = self._targets(batch, total(policy * values)[:, 0].double().numpy())
        met = np.flatnonzero(counts @ np.ones(counts.shape[1]))
        slots = slots[torch.from_numpy(met)]
        lines = self.table.lines.index_select(1, slots)
        self._update(lines, torch.from_numpy(counts[met]).float(), torch.from_numpy(sums[met]).float(), progress)
        self.table.lines.index_copy_(1, slots, lines)
        self.updates += 1
        if int(self.updates) % FIT_EVERY == 0:
            self._fit_network(slots[rng.integers(len(slots), size=FIT_BATCH)] if len(slots) > FIT_BATCH else slots)
        self.table.make_room(TRIES, len(batch.situations))

    def start_from(self, situations: Situations, strategy: Floats) -> None:
        """Begin near a given strategy, softened so that it can still change, in place of uniform play."""
        self._has_start = True
        slots, masks = self.table.find(situations), torch.from_numpy(situations.masks)
        logits = torch.tensor(strategy + SOFTENING, dtype=torch.float32).log()
        self.table.lines[LOGITS, slots], self.table.lines[POLICY, slots] = logits, masked(logits, masks).softmax(dim=1)

    def _random_share(self, learning: bool, progress: float) -> float:
        exploring: float = self.settings.exploration * self.exploration_fall**progress
        return exploring if learning else self.settings.tremble * TREMBLE_FALL**progress

    def _targets(self, batch: Transitions, values: Floats) -> tuple[Floats, Floats]:
        return batch.totals(values)

    def _update(self, lines: Tensor, counts: Tensor, sums: Tensor, progress: float) -> None:
        policy, _, values, tries, _, _, legal = lines
        visits, evidence = total(counts), tries.clamp(max=self.evidence)
        # First move the whole line, so that rarely tried actions don't lag when all values drift.
        values += total(sums - counts * values) / (visits + total(evidence))
        values += (sums - counts * values) / (counts + evidence).clamp(min=1)
        tries += counts
        advantages = (values - total(policy * values)) * legal
        if progress <= WARM_UP or self.stakes == 0:
            self.stakes.copy_(((visits * total(advantages**2) / total(legal)).sum() / visits.sum()).sqrt())
        else:
            self._ignore_ruinous_moves(values, legal, visits)
            self._step(lines, advantages / self.stakes, visits, progress)
        self._average(lines, visits, progress)

    def _ignore_ruinous_moves(self, values: Tensor, legal: Tensor, visits: Tensor) -> None:
        """Measure the stakes again without them, or every other step would be too small to matter."""
        best = (values - 1e30 * (1 - legal)).amax(dim=1, keepdim=True)
        limit = RUINOUS * (visits * best.abs()).sum() / visits.sum()
        regrets = (best - values) * legal
        modest, vast = regrets <= limit, regrets >= self.stakes
        if self.stakes > limit and vast.any() and (modest | vast).all():  # with none between, they are two kinds
            stakes = ((visits * total((regrets * modest) ** 2) / total(legal)).sum() / visits.sum()).sqrt()
            if stakes > limit / RUINOUS**2:  # or else nothing but the vast ones matters
                self.stakes.copy_(stakes)

    def _average(self, lines: Tensor, visits: Tensor, progress: float) -> None:
        if progress > (AVERAGING if self.settings.averaging is None else 1 - self.settings.averaging):
            lines[AVERAGE] += visits * lines[POLICY]

    def _step(self, lines: Tensor, advantages: Tensor, visits: Tensor, progress: float) -> None:
        settings = self.settings
        policy, logits, _, _, last_advantages, _, legal = lines
        temperature = self._temperature(progress)
        rate = settings.rate * self.rate_fall**progress * visits / (visits + self.half_rate_visits)
        forecast = advantages + settings.optimism * (advantages - last_advantages)
        stepped = (logits + rate * forecast) / (1 + rate * temperature) - 1e30 * (1 - legal)
        logits.copy_((stepped - stepped.amax(dim=1, keepdim=True)).clamp(min=-MAX_LOGIT_SPREAD))
        weights = (logits.exp() - exp(-MAX_LOGIT_SPREAD)).clamp(min=0) * legal  # 0 at the floor
        stepped = weights / total(weights)
        # Uniform play can understate the stakes, by a chance tie. Steps then overshoot, and the policy lurches.
        if (visits * (stepped - policy).abs()).sum() > LURCH * settings.rate * visits.sum():
            self.stakes *= STAKES_GROWTH
        policy.copy_(stepped)
        last_advantages.copy_(advantages)

    def _temperature(self, progress: float) -> float:
        settings = self.settings
        cooling = (settings.last_temperature / settings.first_temperature) ** (progress / COOLED)
        falling: float = settings.first_temperature * cooling if progress < COOLED else 0.0
        if settings.noise is None:
            return falling
        return settings.noise / float(self.stakes) + falling * max(1 - NOISE_FADING * progress, 0)

    def _first_lines(self, observations: Tensor, masks: Tensor) -> Tensor:
        lines = torch.zeros(self.columns, *masks.shape)
        with torch.no_grad():
            lines[LOGITS] = self.network(observations)
        lines[POLICY], lines[LEGAL] = masked(lines[LOGITS], masks).softmax(dim=1), masks
        return lines

    def _fit_network(self, slots: Tensor) -> None:
        logits = masked(self.network(self.table.observations[slots]), self.table.masks[slots])
        descend(self.optimiser, torch.nn.functional.cross_entropy(logits, self.table.lines[POLICY, slots]))

    def policy(self) -> LearnedPolicy:
        table = self.table
        familiar = total(table.lines[TRIES]) >= FAMILIAR
        # Only the table holds a start, so there even a line that play has hardly met knows more than the network.
        slots = (total(table.lines[LEGAL]) > 0 if self._has_start else familiar).nonzero()[:, 0]
        average = (table.lines[AVERAGE, slots] + table.lines[POLICY, slots]).double()  # the latest counts as a visit
        average += TRACE * average.sum(dim=1, keepdim=True) * table.masks[slots]
        stored = {
            "observations": table.observations[slots].numpy(),
            "masks": table.masks[slots].numpy(),
            "probabilities": (average / average.sum(dim=1, keepdim=True)).numpy(),
        }
        return LearnedPolicy(self.layout, self.network, table=stored)

    def state(self) -> Arrays:
        return super().state() | nested({"table": self.table.arrays()})

    def restore(self, state: Arrays) -> None:
        super().restore(state)
        self.table.load(group(state, "table"))


def total(lines: Tensor) -> Tensor:
    """The sum of each line, as a column."""
    return lines.sum(dim=1, keepdim=True)
