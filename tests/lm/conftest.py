import pytest


@pytest.fixture
def small_shards(monkeypatch):
    """So that a small text takes the ways of a large one: many shards and blocks, and arrays on disk."""
    monkeypatch.setattr("neureo.lm.counting.RUN_TOKENS", 2000)
    monkeypatch.setattr("neureo.lm.counting.SHARD_TOKENS", 600)
    monkeypatch.setattr("neureo.lm.kneser_ney.BLOCK_NGRAMS", 200)
    monkeypatch.setattr("neureo.lm.counting.BLOCK_TOKENS", 500)
    monkeypatch.setattr("neureo.lm.counting.SMALL_ARRAY", 2**10)
    monkeypatch.setattr("neureo.lm.counting.memory_budget", lambda: 0)
