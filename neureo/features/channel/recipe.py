"""The settings of the channel model, which are read without importing PyTorch."""

from pydantic import Field

from neureo.features.kinds import FeatureRecipe, Scorer


class Channel(FeatureRecipe):
    """A small network for the probability of each source word, given the words that translate it."""

    width: int = Field(128, ge=8, le=4096, description="The size of a word's vector, and of the hidden layer.")
    epochs: int = Field(3, ge=1, le=1000, description="Passes over the training text.")
    word_budget: int = Field(20_000_000, ge=1, description="The most source words that training sees in all.")

    def scorers(self) -> dict[str, Scorer]:
        from neureo.features.channel.scorers import ChannelState, ChannelWords

        words = ChannelWords(self)
        return {"Channel0": words, "ChannelState0": ChannelState(words)}
