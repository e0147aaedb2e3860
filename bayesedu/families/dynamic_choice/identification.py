"""Terms that the data cannot tell from others, found before sampling.

Choices reveal only differences between the values of a state's options. A reward's term moves those
directly and through every later state, in a way that is linear for given conduct. So some mix of
terms is unidentified if it leaves them all as they are. In the reachable states that is a fault of the
model, and is refused. In the data's states alone it is a lack of data, and draws a warning.

The discount factor acts as one more term, the expected value of the next state. It is tested with
arbitrary values, and so draws a warning only if it would be unidentified whatever they were.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import softmax

from bayesedu.arrays import Floats
from bayesedu.errors import InputError, counted, listing
from bayesedu.findings import Finding
from bayesedu.solvers.dynamic.program import CHANCE, NEXT, NONE, REWARD
from .formulas import INTERCEPT
from .inputs import Inputs
from .parameters import DynamicParameters

NOTHING = 1e-11  # of a term's sum of squares, left once the others have explained what they can
RARE, NARROW = 30, 0.5  # choices of an option; the s.d. of a log-normal prior
PATIENCE = {"discount": "the discount factor", "present_bias": "the present bias"}


def findings(inputs: Inputs, p: DynamicParameters) -> list[Finding]:
    names, found = np.array(inputs.formulas.names), list[Finding]()
    free = np.isnan(p.held[p.entries[:, : len(names)]]).any(axis=0)
    rewards = np.flatnonzero(free & np.char.startswith(inputs.formulas.names, "reward["))
    with_future = _of_rewards(inputs, p, rewards)
    alone = [(gram[:-1, :-1], sizes[:-1]) for gram, sizes in with_future]
    for columns, grams in [(rewards, alone), *_grams(inputs, free)]:
        everywhere, seen = (_dependent(*each, names[columns]) for each in grams)
        if everywhere:
            raise InputError(" ".join(_in_words(everywhere)))
        if seen and len(inputs.arcs.state):
            problem = f"In the states that the data hold, {_trouble(seen)}."
            remedy = "So its estimate rests on the prior, or on the model's form alone. Remove or hold it."
            found.append(
                Finding(problem, remedy, gist="the data cannot tell some parameters apart")
            )
    found += _of_patience(inputs, p, with_future, names[rewards])
    return found + _of_shocks(inputs, p) + _of_rare_options(inputs, p)


def _trouble(terms: Sequence[str]) -> str:
    if len(terms) == 1:
        return f"{terms[0]} changes nothing"
    return f"{terms[0]} cannot be told from {listing(terms[1:])}"


def _in_words(terms: Sequence[str]) -> tuple[str, str]:
    hold = "hold it at 0 under [fixed]"
    if not terms[0].startswith("reward"):
        return (
            f"In every state that can be reached, {_trouble(terms)}.",
            f"Remove the term, or {hold}.",
        )
    problem = (
        f"Choices cannot identify {listing(terms)}: {'together they change' if terms[1:] else 'it changes'} "
        "no difference between the values of the options, in any state that can be reached."
    )
    if terms[1:] and all(term.endswith(f", {INTERCEPT}]") for term in terms):
        return problem, 'Leave the constant out of one reward, by writing "0" or "0 + ...".'
    return problem, f"Remove {'one of them' if terms[1:] else 'it'}, or {hold}."


def _dependent(gram: Floats, sizes: Floats, names: np.ndarray) -> list[str]:
    """The first term that those before it explain, and which of them do."""
    gram = gram / np.sqrt(np.outer(*[sizes + (sizes == 0)] * 2))
    for k in range(len(gram)):
        weights = np.linalg.solve(gram[:k, :k], gram[:k, k])
        if gram[k, k] - gram[k, :k] @ weights < NOTHING:
            return [str(names[j]) for j in [k, *np.flatnonzero(abs(weights) > 1e-5)]]
    return []


type Gram = tuple[Floats, Floats]  # cross-products of some terms' effects, and their own sizes


def _grams(inputs: Inputs, free: np.ndarray) -> Iterator[tuple[np.ndarray, list[Gram]]]:
    """For the free terms of each wage and event, in all states and in the data's."""
    arcs, every = inputs.arcs, np.arange(len(inputs.space.after))
    for key, span in inputs.formulas.columns.items():
        if key[0] == "reward" or not (own := free[span]).any():
            continue
        seen = np.ones(len(arcs.state), bool)
        if key[0] == "wage":
            seen = (arcs.option == inputs.model.options.index(key[1])) & ~np.isnan(inputs.log_wages)
        both = [
            inputs.terms_in(key, every),
            inputs.terms_in(key, arcs.state[seen], arcs.option[seen]),
        ]
        both = [x[:, own] for x in (both if seen.any() else both[:1] * 2)]
        yield np.arange(len(free))[span][own], [(x.T @ x, (x**2).sum(axis=0)) for x in both]


def _of_rewards(inputs: Inputs, p: DynamicParameters, columns: np.ndarray) -> list[Gram]:
    """Of these terms and then of the future, in all states and in the data's. Conduct and chances are
    arbitrary, so that nothing cancels by accident."""
    space, layout, rng = inputs.space, inputs.layout, np.random.default_rng(0)
    centre, outcomes = p.vector(np.zeros(len(p.free))), layout.links.shape[2] - NEXT
    somewhere = p.vector(rng.uniform(-0.2, 0.2, len(p.free)))[
        p.entries[0, : layout.matrix.shape[1]]
    ]
    odds = (layout.matrix @ somewhere + layout.offsets)[layout.first_chance :]
    chances = softmax(odds.reshape(-1, outcomes), axis=1)
    terms, discount = layout.matrix[:, columns], centre[p.place["discount"]]
    seen = np.bincount(inputs.arcs.state, minlength=len(space.after)) > 0
    anything = rng.standard_normal(len(seen)) * space.available.any(axis=1)
    width = len(columns) + 1
    grams = [(np.zeros((width, width)), np.zeros(width)) for _ in range(2)]
    value = np.zeros((0, width))  # of the next layer
    for layer in reversed(space.layers):
        links, (s, j) = layout.links[layer], np.nonzero(space.available[layer])
        size, after = len(links), links[s, j, NEXT:] - layer.stop * (not inputs.model.endless)
        pair, o = np.nonzero(links[s, j, NEXT:] != NONE)
        chance = chances[(links[s, j, CHANCE] - layout.first_chance) // outcomes][pair, o]
        moves = sparse.csr_array((chance, (pair, after[pair, o])), (len(s), len(value) or size))
        weight = rng.uniform(1, 2, len(s))
        mean = sparse.csr_array(
            (weight / np.bincount(s, weight)[s], (s, np.arange(len(s)))), (size, len(s))
        )
        future = np.bincount(pair, chance * anything[links[s, j, NEXT:][pair, o]], len(s))
        own = np.column_stack([terms[links[s, j, REWARD]].toarray(), future])
        if inputs.model.endless:
            value = splu((sparse.eye_array(size) - discount * mean @ moves).tocsc()).solve(
                mean @ own
            )
        worth = own + discount * (moves @ value) if len(value) else own
        gaps = worth - (value := mean @ worth)[s]
        for (gram, sizes), rows in zip(grams, (slice(None), seen[layer][s]), strict=True):
            gram += gaps[rows].T @ gaps[rows]
            sizes += (own[rows] ** 2 + gaps[rows] ** 2).sum(axis=0)
    return grams


def _of_patience(
    inputs: Inputs, p: DynamicParameters, grams: list[Gram], rewards: np.ndarray
) -> list[Finding]:
    """Rewards that all types share cannot match each type's future."""
    free = [words for name, words in PATIENCE.items() if name in p.names[p.free]]
    terms = _dependent(*grams[bool(len(inputs.arcs.state))], np.append(rewards, ""))
    if not free or not terms or terms[0] or (terms[1:] and inputs.spec.types > 1):
        return []
    cause = "no choice in the data changes what follows it"
    if terms[1:]:
        cause = f"{listing(terms[1:], 4)} can match any effect of the future on today's choices"
    return [
        Finding(
            f"Choices cannot identify {' or '.join(free)}: {cause}. So the prior decides.",
            "Set it to a number, or add a state that moves the future and not today's reward.",
            gist="the data cannot identify some parameters",
        )
    ]


def _of_shocks(inputs: Inputs, p: DynamicParameters) -> list[Finding]:
    """If no wage enters in levels, all that shows is the covariance of wage shocks and of differences
    between normal ones; without any wage, only up to scale."""
    model, options = inputs.model, inputs.model.options
    own = np.flatnonzero(np.isin(p.prior_keys, ["wage_sd", "shock_sd", "shock_corr"]))
    if model.logit or not len(own) or (model.wages and inputs.spec.utility == "linear"):
        return []
    unit, centre = np.eye(len(options)), np.linspace(0.1, 0.3, len(p.free))
    shown = np.vstack([unit[model.waged], unit[1:] - unit[0]])
    scaled = bool(model.wages) or np.nan_to_num(p.of(p.held, "reward")).any()

    def seen(point: Floats) -> Floats:
        x = p.named(p.vector(point))
        sds = np.array([x.get(f"wage_sd[{name}]") or x[f"shock_sd[{name}]"] for name in options])
        upper = np.array([[x.get(f"shock_corr[{a}, {b}]", 0.0) for b in options] for a in options])
        cov = shown @ (np.outer(sds, sds) * (unit + upper + upper.T)) @ shown.T
        return cov.ravel() / (1 if scaled else cov[0, 0])

    steps = 1e-4 * np.eye(len(centre))[own]
    slopes = np.array([seen(centre + h) - seen(centre - h) for h in steps]) / 2e-4
    sizes = np.full(len(own), (seen(centre) ** 2).sum())
    if not (terms := _dependent(slopes @ slopes.T, sizes, p.names[p.free[own]])):
        return []
    problem = f"Choices show only the differences between shocks, in which {_trouble(terms)}."
    return [
        Finding(
            problem,
            "So its estimate rests on the prior. Hold it under [fixed].",
            gist="the data cannot identify some parameters",
        )
    ]


def _of_rare_options(inputs: Inputs, p: DynamicParameters) -> list[Finding]:
    """A worse reward with a larger shock gives the same few choices."""
    found = []
    for j, option in enumerate(inputs.model.options):
        name, count = f"shock_sd[{option}]", int(np.count_nonzero(inputs.panel.choice == j))
        if 0 < count < RARE and name in p.names[p.free][p.sd > NARROW]:
            problem = (
                f'"{option}" is chosen only {counted(count, "time")}, which says little of {name}. Its '
                "posterior may have a long tail that the chains miss, and then intervals are too narrow."
            )
            remedy = f"Hold it under [fixed], or give its prior an sd of at most {NARROW}."
            found.append(
                Finding(
                    problem, remedy, gist="one option is chosen too seldom to say much about it"
                )
            )
    return found
