"""The peer in `tensors.py`: self-play PPO on Pgx's Leduc poker, in the manner of PureJaxRL.

Training is one compiled function of a seed, and many seeds are that function mapped. One network plays both seats.
"""

import jax
import jax.numpy as jnp
import optax
import pgx
from pgx.experimental import auto_reset

ENV = pgx.make("leduc_holdem")
STEP = jax.vmap(auto_reset(ENV.step, ENV.init))
INPUTS, ACTIONS, MOST_WON = 34, 3, 13
RATE, CLIP, TRACE = 0.01, 0.2, 0.95
ENTROPY = 0.1  # which left the least NashConv of 0.02, 0.05 and 0.1


def first_states(key, games):
    return jax.vmap(ENV.init)(jax.random.split(key, games))


def play(states, key, logits):
    choosing, dealing = jax.random.split(key)
    actions = jax.random.categorical(choosing, logits)
    return STEP(states, actions, jax.random.split(dealing, len(actions))), actions


def perceptron(key, *sizes):
    keys = jax.random.split(key, len(sizes) - 1)
    return [
        (jax.random.normal(own, (m, n)) * (0.01 if n == sizes[-1] else m**-0.5), jnp.zeros(n))
        for own, m, n in zip(keys, sizes, sizes[1:], strict=False)
    ]


def outputs(layers, inputs):
    for weights, biases in layers[:-1]:
        inputs = jnp.tanh(inputs @ weights + biases)
    return inputs @ layers[-1][0] + layers[-1][1]


def log_chances(actor, seen, masks):
    return jax.nn.log_softmax(jnp.where(masks, outputs(actor, seen), -1e9))


def loss(networks, seen, masks, actions, old_logs, advantages, returns):
    logs = log_chances(networks["actor"], seen, masks)
    ratios = jnp.exp(jnp.take_along_axis(logs, actions[..., None], -1)[..., 0] - old_logs)
    advantages = advantages - advantages.mean()
    surrogate = jnp.minimum(ratios * advantages, ratios.clip(1 - CLIP, 1 + CLIP) * advantages)
    entropy, errors = -(jnp.exp(logs) * logs).sum(-1), outputs(networks["critic"], seen)[..., 0] - returns
    return (0.5 * errors**2 - surrogate - ENTROPY * entropy).mean()


def trainer(iterations, games, steps, epochs, width):
    """A function from seeds' keys to their actors."""
    optimiser = optax.adam(optax.linear_schedule(RATE, 0, iterations * epochs))

    def collect(networks, states, key):
        def step(states, key):
            seen, masks, mover = states.observation.astype(float), states.legal_action_mask, states.current_player
            logs = log_chances(networks["actor"], seen, masks)
            after, actions = play(states, key, logs)
            reward = jnp.take_along_axis(after.rewards, mover[:, None], 1)[:, 0] / MOST_WON
            sign = jnp.where(after.current_player == mover, 1, -1) * ~after.terminated  # the game is zero-sum
            chosen = jnp.take_along_axis(logs, actions[:, None], 1)[:, 0]
            return after, ((seen, masks, actions, chosen), (reward, sign, outputs(networks["critic"], seen)[:, 0]))

        def back(later, now):
            (advantage, next_value), (reward, sign, value) = later, now
            advantage = reward + sign * (next_value + TRACE * advantage) - value
            return (advantage, value), advantage

        states, (decisions, outcomes) = jax.lax.scan(step, states, jax.random.split(key, steps))
        last = outputs(networks["critic"], states.observation.astype(float))[:, 0]
        advantages = jax.lax.scan(back, (0 * last, last), outcomes, reverse=True)[1]
        return states, (*decisions, advantages, advantages + outcomes[2])

    def iterate(carried, key):
        networks, moments, states = carried
        states, batch = collect(networks, states, key)
        for _ in range(epochs):
            updates, moments = optimiser.update(jax.grad(loss)(networks, *batch), moments)
            networks = optax.apply_updates(networks, updates)
        return (networks, moments, states), None

    def train(key):
        acting, valuing, starting, playing = jax.random.split(key, 4)
        networks = {"actor": perceptron(acting, INPUTS, width, width, ACTIONS)}
        networks["critic"] = perceptron(valuing, INPUTS, width, width, 1)
        carried = networks, optimiser.init(networks), first_states(starting, games)
        return jax.lax.scan(iterate, carried, jax.random.split(playing, iterations))[0][0]["actor"]

    return jax.jit(jax.vmap(train))


def as_policy(actors, run):
    """One seed's actor, as a function of the fields of our Leduc, whose cards have suits."""
    actor = jax.tree.map(lambda stacked: stacked[run], actors)

    def policy(card, board, before, betting, legal):
        size = 4 if before else 2
        theirs = 1 + 2 * (before or "").count("r") + size * betting.count("r")
        own = theirs - size * betting.endswith("r")
        flags = [card // 2, 6 + own, 20 + theirs, *([3 + board // 2] if before else [])]
        masks = jnp.array([action in legal for action in "crf"])
        chances = jnp.exp(log_chances(actor, jnp.zeros(INPUTS).at[jnp.array(flags)].set(1), masks))
        return {action: chance for action, chance in zip("crf", chances.tolist(), strict=True) if action in legal}

    return policy
