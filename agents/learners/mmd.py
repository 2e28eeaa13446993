"""The default learner: magnetic mirror descent (Sokota et al., 2023) on sampled play, with falling noise.

With a uniform magnet, a step takes the policy p at an observation to the q that maximises

    sum over a of q(a) * A(a) + temperature * entropy(q) - KL(q || p) / rate

whose logits are (logits + rate * A) / (1 + rate * temperature). At a fixed temperature its fixed point is a logit
quantal response. A is the advantage by expected SARSA, in units of the role's *stakes*, which are the root mean
square advantage early in the run. Optimism adds a multiple of its latest change, and the logits have a floor.

Each observation keeps its own action values and logits, because a mixed equilibrium needs more precision than
gradient steps on shared weights give. A network is fitted to that table along the way. It starts off new
observations, and plays those that training hardly met. Three variants follow the plain learner, for other arenas.
"""

from math import exp, inf

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.sparse import csr_array
from torch import Tensor

from feedback_games.agents.learners.base import NOISE_FADING, OwnNetworkSettings, noise_setting
from feedback_games.agents.learners.observation_table import ObservationTable
from feedback_games.agents.learners.registry import DEFAULTS
from feedback_games.agents.learners.self_play import RoleLearner, SelfPlay
from feedback_games.agents.learners.stays import Stays
from feedback_games.agents.policies.networks import descend, masked
from feedback_games.agents.policies.stored import LearnedPolicy, table_lines
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.experience import Arena, Transitions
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
POLICY, LOGITS, VALUES, TRIES, LAST_ADVANTAGES, AVERAGE, LEGAL = COLUMNS = range(7)  # of the `ObservationTable`
SUMS, VISITS, RECENT_SUMS, RECENT_VISITS, LEARNED = range(7, 12)  # further columns, for dual averaging


class MMDSettings(OwnNetworkSettings):
    rate: float = amount(1.2, "Step size of the logits at the start, per unit of the role's stakes.", 1e-6, 1000)
    optimism: float = amount(1.0, "Weight on the latest change in advantages, which damps cycles.", high=100)
    first_temperature: float = amount(0.5, "The pull towards uniform play at the start, in stakes.", 1e-9, 1000)
    last_temperature: float = amount(0.025, "That pull just before it is switched off.", 1e-9, 1000)
    exploration: float = probability(0.5, "Share of random moves in a role's own turn to learn, at the start.")
    tremble: float = probability(0.06, "Share of random moves in the others' turns. It falls to a hundredth.")
    averaging: float | None = probability(None, "Policies are averaged over this last share of a run. 0.07 if none.")
    noise: float | None = noise_setting()


class MirrorDescent(RoleLearner):
    """One role's learner. `learn` takes a batch to `_update`, for the values, and then to `_step`, for the policy."""

    settings: MMDSettings
    columns = len(COLUMNS)
    rate_fall = 0.5  # the share of the step size that is left at the end
    exploration_fall = 0.5  # the same for exploration, which stays high since every action's value needs samples
    evidence = 30  # an action's value averages at least this many of its latest samples
    half_rate_visits = 50  # rarer observations have noisier values, so they take smaller steps
    max_advantage = inf  # a step counts a larger advantage as this, in stakes

    def __init__(self, layout: Layout, settings: MMDSettings) -> None:
        self.network = settings.new_network(layout.width, len(layout.actions))
        super().__init__(layout, settings, FIT_RATE, network=self.network)
        self.table = self.saved["table"] = ObservationTable(layout, self.columns, self._first_lines)
        self.stakes = self.buffer("stakes", torch.zeros(()))
        self.updates = self.buffer("updates", torch.zeros((), dtype=torch.long))
        self._has_start = False

    def act(self, situations: Situations, learning: bool, progress: float) -> Floats:
        share = self._random_share(learning, progress)
        return (1 - share) * self.latest(situations) + share * situations.uniform

    def latest(self, situations: Situations) -> Floats:
        """The current policy, without exploration or averaging."""
        return self._column(POLICY, situations).numpy()

    def learn(self, batch: Transitions, progress: float, rng: np.random.Generator) -> dict[str, Tensor]:
        # Expected SARSA: bootstrapping keeps the role's own exploration, and later luck, out of its values.
        values = total(self._column(POLICY, batch.situations) * self._column(VALUES, batch.situations))[:, 0]
        counts, sums = batch.totals(self._next_values(batch, values.double().numpy()))
        met = np.flatnonzero(counts @ np.ones(counts.shape[1]))  # the rows with any visit
        slots = self.table.find(batch.situations)[torch.from_numpy(met)]
        lines = self.table.lines.index_select(1, slots)
        tried, earned = torch.from_numpy(counts[met]).float(), torch.from_numpy(sums[met]).float()
        value_loss = ((earned - tried * lines[VALUES]) ** 2 / tried.clamp(min=1)).sum() / len(batch)
        self._update(lines, tried, earned, progress)
        self.table.lines.index_copy_(1, slots, lines)
        self.updates += 1
        if int(self.updates) % FIT_EVERY == 0:
            self._fit_network(slots[rng.integers(len(slots), size=FIT_BATCH)] if len(slots) > FIT_BATCH else slots)
        self.table.make_room(TRIES, len(batch.situations))
        return {"value_loss": value_loss}

    def start_from(self, situations: Situations, strategy: Floats) -> None:
        """Begin near a given strategy, softened so that it can still change, in place of uniform play."""
        self._has_start = True
        slots, masks = self.table.find(situations), torch.from_numpy(situations.masks)
        logits = torch.tensor(strategy + SOFTENING, dtype=torch.float32).log()
        self.table.lines[LOGITS, slots], self.table.lines[POLICY, slots] = logits, masked(logits, masks).softmax(dim=1)

    def _random_share(self, learning: bool, progress: float) -> float:
        exploring: float = self.settings.exploration * self.exploration_fall**progress
        return exploring if learning else self.settings.tremble * TREMBLE_FALL**progress

    def _column(self, column: int, situations: Situations) -> Tensor:
        slots = self.table.find(situations)  # first, since it may make the table grow
        return self.table.lines[column].index_select(0, slots)

    def _next_values(self, batch: Transitions, values: Floats) -> Floats:
        """The situations' values to bootstrap from."""
        return values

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
            bounded = (advantages / self.stakes).clamp(-self.max_advantage, self.max_advantage)
            self._step(lines, bounded, visits, progress)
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
        average += TRACE * total(average) * table.masks[slots]
        situations = Situations(self.layout, table.observations[slots].numpy(), table.masks[slots].numpy())
        lines = table_lines(situations, (average / total(average)).numpy())
        return LearnedPolicy(self.layout, self.network, lines=lines)


class SweepingDescent(MirrorDescent):
    """For a stationary game, where one trader's record is what the others learn from.

    - Exploration falls to a twentieth, since all the traders in a seat explore together, and so blur the records.
    - All values move to their common level first, since an action that is seldom tried would lag far below the others.
    - Each batch is swept until its values settle. One sweep a batch leaves them about a lifetime of decisions behind.
    - A step is bounded, since a record comes to be worth a hundred times the stakes of uniform play.
    """

    rate_fall, exploration_fall = 0.3, 0.05
    evidence, half_rate_visits = 3, 5  # threats are met seldom, and must be learned before play settles
    max_advantage = 0.3
    levelling = 0.5  # the share of the values' common error that one batch removes
    max_sweeps, settled = 100, 1e-3  # sweeps stop when no value changes by more than that, in stakes

    def learn(self, batch: Transitions, progress: float, rng: np.random.Generator) -> dict[str, Tensor]:
        known = self._column(VALUES, batch.situations).double().numpy()
        counts, sums = batch.totals((self.latest(batch.situations) * known).sum(axis=1))
        # Adding 1 to all values lowers a transition's error by 1 - discount.
        if ending := float((1 - batch.discount).sum()):
            self.table.lines[VALUES] += self.levelling * (sums - counts * known).sum() / ending
        return super().learn(batch, progress, rng)

    def _next_values(self, batch: Transitions, values: Floats) -> Floats:
        """Expected SARSA on the same batch again and again, each time with the values that it last gave."""
        counts, rewards = batch.totals(np.zeros(len(values)))
        shares = self.latest(batch.situations) / (counts + self.evidence)
        known = self._column(VALUES, batch.situations).double().numpy()
        fixed = (shares * (rewards + self.evidence * known)).sum(axis=1)
        weights = shares[batch.row, batch.action] * batch.discount
        onward = csr_array((weights, (batch.row, batch.next_row)), (len(values), len(values)))
        for _ in range(self.max_sweeps):
            values, before = fixed + onward @ values, values
            if np.abs(values - before).max() <= self.settled * float(self.stakes):
                break
        return values


class EnteringDescent(MirrorDescent):
    """For a population, whose traders come and go. They often try entering, so that the rest is still met."""

    entrance_exploration = 0.75  # the share of random moves in deciding to take part

    def __init__(self, layout: Layout, settings: MMDSettings) -> None:
        super().__init__(layout, settings)
        self.stays = self.saved["stays"] = Stays(layout)

    def act(self, situations: Situations, learning: bool, progress: float) -> Floats:
        chances = super().act(situations, learning, progress)
        if learning:
            self._explore(chances, situations, self.stays.entrances(situations), self.entrance_exploration)
        return chances

    def learn(self, batch: Transitions, progress: float, rng: np.random.Generator) -> dict[str, Tensor]:
        self.stays.watch(batch)
        return super().learn(batch, progress, rng)

    def _explore(self, chances: Floats, situations: Situations, rows: NDArray[np.intp], share: float) -> None:
        """Give these rows another share of random moves."""
        latest = self.table.lines[POLICY, self.table.find(situations)[rows]].numpy()
        chances[rows] = (1 - share) * latest + share * situations.uniform[rows]


class DualAveraging(EnteringDescent):
    """For a mean field, where one choice changes a trader's payoff very little.

    She stays about fifty rounds and earns about ten times the price, while how she rates may be worth a hundredth of
    the price. So small a difference needs many samples. Mirror descent at rate h and temperature t takes the logits to

        logits = (the mean of past advantages, fading by about h t a step) / t,

    and this learner keeps that mean directly, so that a rare information set learns as fast as a common one. The
    temperature is in units of the price, and is never switched off, or play would circle. `LOGITS` keep the start, and
    `LEARNED` is the weight that the advantages have won from it.
    """

    columns = LEARNED + 1
    staying = 0.06  # the share of the run in which traders take no exit, and carry on as they are
    cooled = 0.7  # the share after which the temperature and the rate stay as they are
    least_exploration = 0.02  # random moves change everyone's records, and so what is learned about them
    rate_fall = 0.2  # the share of the rate that is left once cooled
    start_fading = 10  # over a run, so that play that ends at its start isn't merely held there
    evidence, line_evidence = 5, 0.3  # the samples that an old value counts for: an action's, and its whole row's
    recent = 0.1  # the fading of the short mean, which optimism adds to the long one

    def start_from(self, situations: Situations, strategy: Floats) -> None:
        super().start_from(situations, strategy)
        self.stakes.fill_(1)  # marks the start as given

    def act(self, situations: Situations, learning: bool, progress: float) -> Floats:
        chances = super().act(situations, learning, progress)
        if learning:
            rows = np.setdiff1d(self.stays.leaving(situations), self.stays.entrances(situations))
            self._explore(chances, situations, rows, self._random_share(learning, 1))
        return chances

    def learn(self, batch: Transitions, progress: float, rng: np.random.Generator) -> dict[str, Tensor]:
        lines, rate = self.table.lines, self._between(self.settings.rate, self.rate_fall * self.settings.rate, progress)
        fading = min(rate * self._temperature(progress), 0.5) if progress > WARM_UP else 1.0
        lines[SUMS : VISITS + 1] *= 1 - fading
        lines[RECENT_SUMS : RECENT_VISITS + 1] *= 1 - max(self.recent, fading)
        if progress > WARM_UP:
            lines[LEARNED].lerp_(torch.ones(()), min(max(fading, self.start_fading / self.settings.iterations), 1))
        losses = super().learn(batch, progress, rng)
        if progress < self.staying:
            self._stay(batch.situations)
        return losses

    def _stay(self, situations: Situations) -> None:
        """Sellers who leave at random would see no future in the market, and leave on purpose."""
        rows = self.stays.leaving(situations)
        lines, slots = self.table.lines, self.table.find(situations)[rows]
        if self.stakes == 0:
            start = np.eye(len(self.layout.actions))[self.stays.carrying_on(situations.masks[rows])]
            lines[LOGITS, slots] = torch.tensor(start + SOFTENING, dtype=torch.float32).log()
        lines[LEARNED, slots] = 0
        lines[POLICY, slots] = masked(lines[LOGITS, slots], lines[LEGAL, slots] > 0).softmax(dim=1)

    def _random_share(self, learning: bool, progress: float) -> float:
        most = self.settings.exploration
        return self._between(most, min(self.least_exploration, most), progress) if learning else self.settings.tremble

    def _next_values(self, batch: Transitions, values: Floats) -> Floats:
        return self.stays.without_luck(batch, values)

    def _update(self, lines: Tensor, counts: Tensor, sums: Tensor, progress: float) -> None:
        values, visits, evidence = lines[VALUES], total(counts), lines[TRIES].clamp(max=self.evidence)
        # Values drift fifty times as far as a round's reward does. So all move together, and then each whole line.
        drift = (sums - counts * values).sum() / visits.sum()
        self.table.lines[VALUES] += drift
        values += drift
        values += total(sums - counts * values) / (visits + self.line_evidence)
        values += (sums - counts * values) / (counts + evidence).clamp(min=1)
        lines[TRIES] += counts
        advantages = (values - total(lines[POLICY] * values)) * lines[LEGAL]
        for summed, visited in ((SUMS, VISITS), (RECENT_SUMS, RECENT_VISITS)):
            lines[summed] += visits * advantages
            lines[visited] += visits
        weight = self.settings.optimism * self.recent
        means = (lines[SUMS] + weight * lines[RECENT_SUMS]) / (lines[VISITS] + weight * lines[RECENT_VISITS] + 1)
        logits = lines[LOGITS].lerp(means / self._temperature(progress), lines[LEARNED])
        lines[POLICY] = masked(logits, lines[LEGAL] > 0).softmax(dim=1)
        self._average(lines, visits, progress)

    def _temperature(self, progress: float) -> float:
        last = self.settings.noise or self.settings.last_temperature
        return self._between(max(self.settings.first_temperature, last), last, progress)

    def _between(self, first: float, last: float, progress: float) -> float:
        return float(first * (last / first) ** min(progress / self.cooled, 1)) if first else 0.0


class MMD(SelfPlay[MirrorDescent]):
    Settings = MMDSettings
    defaults = DEFAULTS["mmd"]
    attempts = (
        {"iterations": 40, "batch": 80_000, "rate": 8, "first_temperature": 0.1, "tremble": 0.03},
        {"iterations": 200, "batch": 100_000, "rate": 2.5},
        {},
        {"iterations": 2000, "batch": 400_000},
    )

    def __init__(self, arena: Arena, settings: MMDSettings, seed: int) -> None:
        variants = {"stationary": SweepingDescent, "population": EnteringDescent, "mean field": DualAveraging}
        self.role_learner = variants.get(arena.kind, MirrorDescent)
        super().__init__(arena, settings, seed)

    def start_from(self, role: str, situations: Situations, strategy: Floats) -> None:
        self.by_role[role].start_from(situations, strategy)


def total(lines: Tensor) -> Tensor:
    """The sum of each line, as a column."""
    return lines.sum(dim=1, keepdim=True)
