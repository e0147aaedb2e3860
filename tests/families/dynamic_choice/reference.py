"""The same declarations solved by plain recursion, sharing no code with the library."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp, softmax

PYTHON = {"I": lambda x: x, "Intercept": 1, "where": lambda c, a, b: a if c else b}


class Reference:
    """For one type. A state is a tuple of (name, value) pairs, traits and any period included."""

    def __init__(self, keys, values, kind=1, points=2**14, policy=None):
        self.keys, self.options, self.policy = keys, list(keys["choices"]), policy or {}
        own = {k.replace(f", type {kind}]", "]"): x for k, x in values.items()}
        self.values = {k: x for k, x in own.items() if ", type " not in k}
        self.logit = keys.get("shocks", "logit") == "logit"
        self.waged = np.array(["wage" in x for x in keys["choices"].values()])
        self.discount = values.get("discount", keys.get("discount", 0.95))
        self.bias = values.get("present_bias", keys.get("present_bias", 1))
        self.scale = values.get("shock_scale", 1)
        sds = np.array(
            [
                values.get(f"wage_sd[{x}]", values.get(f"shock_sd[{x}]", 1 - self.logit))
                for x in self.options
            ]
        )
        upper = np.array(
            [[values.get(f"shock_corr[{a}, {b}]", 0) for b in self.options] for a in self.options]
        )
        self.cov = np.outer(sds, sds) * (np.eye(len(sds)) + upper + upper.T)
        self.normals = stats.norm.ppf(stats.qmc.Sobol(len(sds), seed=1).random(points))
        self.normals = self.normals[: points if sds.any() else 1]
        self.shocks = self.drawn(self.cov)
        self.value, self.moves, self.table = cache(self.value), cache(self.moves), None

    def drawn(self, cov):
        sizes, axes = np.linalg.eigh(cov)
        return self.normals @ (axes * np.sqrt(sizes.clip(0))).T

    def read(self, text, state, **more):
        return eval(str(text), PYTHON | dict(state) | more)

    def index(self, stem, state, **more):
        own = ((k[len(stem) : -1], x) for k, x in self.values.items() if k.startswith(stem))
        return sum(x * self.read(term, state, **more) for term, x in own)

    def lever(self, name, option, state, default):
        return self.read(self.policy.get(name, {}).get(option, default), state)

    def available(self, state):
        tests = (x.get("available", True) for x in self.keys["choices"].values())
        return np.array(
            [
                bool(self.lever("available", *x[:1], state, x[1]))
                for x in zip(self.options, tests, strict=True)
            ]
        )

    def moves(self, state, option):
        """Each outcome's events, chance and next state."""
        each = []
        for name, event in self.keys.get("events", {}).items():
            values = event.get("values", [0, 1])
            if not self.read(event.get("when", True), state, choice=option):
                each.append([(name, values[0], 1)])
                continue
            stems = [name if values == [0, 1] else f"{name} = {x}" for x in values[1:]]
            odds = [0, *(self.index(f"event[{x}, ", state, choice=option) for x in stems)]
            each.append([(name, *x) for x in zip(values, softmax(odds), strict=True)])
        found = []
        for outcome in product(*each):
            events = {name: value for name, value, _ in outcome}
            after = dict(state) | {
                name: self.read(x["next"], state, choice=option, **events)
                for name, x in self.keys.get("states", {}).items()
            }
            if "periods" in self.keys:
                after[self.keys["period"]] += 1
            found.append((events, np.prod([x[2] for x in outcome]), tuple(after.items())))
        return found

    def flows(self, state, shocks):
        """Utility and the wage, by (draw, option), without any logit shock."""
        medians = [
            self.index(f"wage[{x}, ", state) + np.log(self.lever("wage", x, state, 1))
            for x in self.options
        ]
        wages = np.exp(np.where(self.waged, medians + shocks, 0))
        pay = np.log(wages) if self.keys.get("utility") == "log" else wages
        rewards = [
            self.index(f"reward[{x}, ", state) + self.lever("reward", x, state, 0)
            for x in self.options
        ]
        return rewards + np.where(self.waged, pay, shocks), wages * self.waged

    def decide(self, state, weight, shocks=None):
        """By draw: each option's chance, the expected maximum, and each option's future."""
        open_ = self.available(state)
        futures = np.array(
            [
                sum(p * self.later(after) for _, p, after in self.moves(state, x)) if ok else 0
                for x, ok in zip(self.options, open_, strict=True)
            ]
        )
        flows = self.flows(state, self.shocks if shocks is None else shocks)[0]
        worth = np.where(open_, flows + weight * futures, -np.inf)
        if self.logit:
            best = self.scale * logsumexp(worth / self.scale, axis=1)
            return softmax(worth / self.scale, axis=1), best, futures
        return 1.0 * (worth == worth.max(axis=1, keepdims=True)), worth.max(axis=1), futures

    def later(self, state):
        return self.table[state] if self.table else self.value(state)

    def over(self, state):
        return "periods" in self.keys and dict(state)[self.keys["period"]] > self.keys["periods"][1]

    def value(self, state):
        if self.over(state):
            return 0.0
        weight = self.discount * (self.bias if self.keys.get("sophisticated") else 1)
        chances, best, futures = self.decide(state, weight)
        return best.mean() + (self.discount - weight) * chances.mean(axis=0) @ futures

    def iterate(self, firsts):
        """With no last period, by value iteration."""
        waiting, self.table = list(firsts), {}
        while waiting:
            if (state := waiting.pop()) not in self.table:
                self.table[state] = 0.0
                open_ = np.array(self.options)[self.available(state)].tolist()
                waiting += [after for x in open_ for *_, after in self.moves(state, x)]
        for _ in range(int(np.log(1e-11) / np.log(max(self.discount, 0.01))) + 1):
            self.table = {s: self.decide(s, self.discount)[1].mean() for s in self.table}

    def chance(self, state, option, wage):
        """Of the choice, with the density of a log wage that is seen."""
        j, shocks, density = self.options.index(option), None, 1.0
        if self.waged[j] and not np.isnan(wage):
            residual = np.log(wage) - self.index(f"wage[{option}, ", state)
            variance = self.cov[j, j] + self.values.get(f"measurement_sd[{option}]", 0) ** 2
            slopes = self.cov[j] / variance
            shocks = slopes * residual + self.drawn(self.cov - np.outer(slopes, self.cov[j]))
            density = stats.norm.pdf(residual, 0, variance**0.5)
        return density * self.decide(state, self.bias * self.discount, shocks)[0][:, j].mean()

    def history(self, state, period, rows):
        """The sum over every path that agrees with the rows, which are by period."""
        if period > max(rows):
            return 1.0
        row, total = rows.get(period, {}), 0.0

        def agree(values):
            return all(pd.isna(row.get(name)) or row[name] == x for name, x in values.items())

        for option in np.array(self.options)[self.available(state)].tolist():
            if agree(dict(state) | {self.keys["choice"]: option}):
                seen = pd.notna(row.get(self.keys["choice"]))
                onward = sum(
                    p * self.history(after, period + 1, rows)
                    for events, p, after in self.moves(state, option)
                    if agree(events)
                )
                wage = row.get("pay", np.nan) if seen else np.nan
                total += onward and onward * self.chance(state, option, wage)
        return total


def first_states(keys, data, traits):
    names = [*keys.get("states", {}), *traits, *[keys["period"]] * ("periods" in keys)]
    firsts = data.sort_values(keys["period"]).groupby(keys["person"]).head(1)
    firsts = firsts.set_index(keys["person"]).loc[data[keys["person"]].unique()]
    return [tuple(row.items()) for row in firsts[names].to_dict("records")], firsts


def type_shares(keys, values, firsts):
    odds = np.zeros((len(firsts), keys.get("types", 1)))
    for name, x in values.items():
        if name.startswith("type_odds["):
            term, kind = name[10:-1].split(", type ")
            column = 1 if term == "Intercept" else firsts[term] - firsts[term].mean()
            odds[:, int(kind) - 1] += x * column
    return softmax(odds, axis=1)


def solved(keys, values, states, **options):
    types = [Reference(keys, values, t + 1, **options) for t in range(keys.get("types", 1))]
    for each in types if "periods" not in keys else []:
        each.iterate(states)
    return types


def log_likelihood(keys, values, data, traits=("rich",), **options):
    states, firsts = first_states(keys, data, traits)
    types, found = solved(keys, values, states, **options), []
    for state, (_, own) in zip(states, data.groupby(keys["person"], sort=False), strict=True):
        rows = {row[keys["period"]]: row for row in own.to_dict("records")}
        found.append([each.history(state, min(rows), rows) for each in types])
    return np.log((type_shares(keys, values, firsts) * found).sum(axis=1))


def forecast(keys, values, data, policy, steps, traits=("rich",), **options):
    """Means over people, from a distribution over states that is carried for so many periods."""
    states, firsts = first_states(keys, data, traits)
    shares, found = type_shares(keys, values, firsts) / len(states), {}

    def add(table, key, amount):
        table[key] = table.get(key, 0) + amount

    for each, share in zip(
        solved(keys, values, states, policy=policy, **options), shares.T, strict=True
    ):
        mass = {}
        for state, amount in zip(states, share, strict=True):
            add(mass, state, amount)
        weight = each.bias * each.discount
        for step in range(steps):
            now, mass = mass, {}
            for state, amount in now.items():
                if each.over(state):
                    add(mass, state, amount)
                    continue
                chances, best, futures = each.decide(state, weight)
                earned = (chances * each.flows(state, each.shocks)[1]).mean(axis=0)
                chances, now_worth = chances.mean(axis=0), amount * each.discount**step
                add(found, "welfare", now_worth * (best.mean() - weight * chances @ futures))
                add(found, "earnings", amount * earned.sum())
                for option, chance, pay in zip(each.options, chances, earned, strict=True):
                    cost = chance * each.lever("reward", option, state, 0)
                    cost += pay * (1 - 1 / each.lever("wage", option, state, 1))
                    add(found, "cost", amount * cost)
                    add(found, "discounted cost", now_worth * cost)
                    add(found, f"periods in {option}", amount * chance)
                    for _, p, after in each.moves(state, option) if chance else []:
                        add(mass, after, amount * chance * p)
        for state, amount in mass.items():
            for name in keys.get("states", {}):
                if not isinstance(value := dict(state)[name], str):
                    add(found, f"final {name}", amount * value)
    return pd.Series(found)
