"""What a sampler is, and how one chain of it advances."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

State = dict[str, Any]
"""Arrays and numbers: everything that changes as a chain runs, adaptation included."""

Draws = dict[str, np.ndarray]
"""Arrays whose first axis is the draw."""


class Sampler(ABC):
    """Holds the data and never changes. A chain resumed from its `State` continues bit for bit."""

    fields: frozenset[str] = frozenset()
    """Large quantities, stored only at every `field_every`-th draw."""
    field_every: int = 1

    @abstractmethod
    def start(self, rng: np.random.Generator) -> State:
        """A starting point, dispersed enough for R-hat to mean something."""

    def tune(self, state: State, rng: np.random.Generator, iteration: int, warmup: int) -> None:
        """One of the `warmup` iterations, which may adapt."""
        self.step(state, rng)

    @abstractmethod
    def step(self, state: State, rng: np.random.Generator) -> Draws:
        """Advance `state`, and return one draw or a block of fixed size."""


@dataclass
class Chain:
    """One chain, at any point of its run."""

    rng: np.random.Generator
    state: State
    field_names: frozenset[str] = frozenset()
    field_every: int = 1
    tuned: int = 0
    length: int = 0
    blocks: dict[str, list[np.ndarray]] = field(default_factory=dict)

    @classmethod
    def begin(cls, sampler: Sampler, seed: int, number: int) -> "Chain":
        """A chain's stream depends on the seed and its own number, not on how many chains there are."""
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))
        return cls(rng, sampler.start(rng), sampler.fields, sampler.field_every)

    def advance(self, sampler: Sampler, warmup: int, draws: int, tick: Callable[[], None]) -> None:
        """Run until there are at least `draws`. `tick` is called whenever the chain could be stored."""
        while self.tuned < warmup:
            sampler.tune(self.state, self.rng, self.tuned, warmup)
            self.tuned += 1
            tick()
        while self.length < draws:
            block = sampler.step(self.state, self.rng)
            kept = slice(-self.length % self.field_every, None, self.field_every)
            for name, values in block.items():
                stored = values[kept] if name in self.field_names else values
                self.blocks.setdefault(name, []).append(np.array(stored))
            self.length += max(len(values) for values in block.values())
            tick()

    def draws(self, count: int | None = None) -> Draws:
        """The first `count` draws, or all."""
        count = self.length if count is None else count
        for name, parts in self.blocks.items():
            if len(parts) > 1:
                self.blocks[name] = [np.concatenate(parts)]
        thinned = -(-count // self.field_every)
        return {
            name: parts[0][: thinned if name in self.field_names else count]
            for name, parts in self.blocks.items()
        }
