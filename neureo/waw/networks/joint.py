"""The `joint` network and its losses: the contextual encoder, with four more heads for the target words.

Each target word is tied to one source word (Devlin et al. 2014; Alkhouli et al. 2016). Word scores are self-normalised,
and every layer that reads two things is split into a part for each. So a search computes `SourceParts` once per source
word, `WordParts` once per target word and `PrefixParts` once per prefix, and a score is then one dot product.
"""

import math
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from neureo.core.devices import exact_cudnn
from neureo.waw.networks.contextual import ContextualNetwork
from neureo.waw.networks.encoders import Encoder
from neureo.waw.networks.layers import RowDropout, embedding, lstm_states, rows_of, without_words

_NORMALISATION_WEIGHT = 0.2  # of the squared log of a word head's total probability (Devlin et al. 2014)
_IMPOSSIBLE = -1e4

# The biases of the `next` head: by the jump, by the number of uncovered words that it reaches, and for the first gap.
LONGEST_JUMP, MOST_UNCOVERED = 12, 4
NONE_UNCOVERED = 2 * LONGEST_JUMP + 1 + MOST_UNCOVERED
FIRST_GAP = NONE_UNCOVERED + MOST_UNCOVERED + 1

_KEY_SIZE = 64
_TABLE_SPREAD = 0.2
_FIRST_COPY_BIAS = -4.0


class SourceParts(NamedTuple):
    """What the heads need of each source position."""

    word_queries: Tensor  # [..., 2, word size] for an unaligned target word, and an aligned one
    link_scores: Tensor  # [..., 2] log P(unaligned), log P(aligned)
    gates: Tensor  # [..., 4 * width] with the LSTM's biases
    joint: Tensor  # [..., hidden]
    keys: Tensor  # [..., key]


class WordParts(NamedTuple):
    """What the heads need of each target word."""

    word_vectors: Tensor  # [word, word size]
    word_biases: Tensor  # [word]
    joint_vectors: Tensor  # [word, hidden]
    joint_biases: Tensor  # [word]
    gates: Tensor  # [word, 4 * width]


class PrefixParts(NamedTuple):
    """What the `joint` and `next` heads need of a prefix."""

    joint: Tensor  # [..., hidden]
    query: Tensor  # [..., key]
    biases: Tensor  # [..., FIRST_GAP + 1]


class JointHeads(nn.Module):
    """The heads that score target words. log P(w) is s(w), a dot product with w's vector plus its bias, capped at 0.

    | head  | the vector of w meets                        |
    | word  | `source.word_queries[tied, linked]`          |
    | joint | `relu(prefix.joint + source.joint[tied])`   |

    A word that equals its tied source word may also be a copy, so it gets logaddexp(s(w), s(copy)).
    """

    def __init__(self, state_size: int, feature_count: int, word_size: int, width: int, dropout: float = 0.0) -> None:
        super().__init__()
        hidden, tied_size = 3 * width // 2, width // 2
        self._source_sizes = [2 * word_size, tied_size, hidden, _KEY_SIZE]
        self._prefix_sizes = [hidden, _KEY_SIZE, FIRST_GAP + 1]
        self.features = embedding(feature_count, word_size)
        self.copy_vector = nn.Parameter(torch.zeros(word_size))
        self.copy_bias = nn.Parameter(torch.tensor([_FIRST_COPY_BIAS]))
        self.projection = nn.Linear(state_size, sum(self._source_sizes))
        self.link = nn.Linear(state_size, 1)
        self.decoder = nn.LSTM(word_size + tied_size, width, batch_first=True)
        self.readout = nn.Linear(width, sum(self._prefix_sizes))
        self.joint_query = nn.Linear(hidden, word_size)
        self.dropout = RowDropout(dropout)

    def word_vectors(self, spellings: Tensor) -> Tensor:
        """Sums the rows [word, feature] that each word's spelling names. One vector both reads and predicts a word."""
        return functional.embedding_bag(spellings, self.features.weight, mode="sum") / math.sqrt(spellings.shape[1])

    def projections(self, states: Tensor) -> tuple[Tensor, ...]:
        """Returns the word queries, the decoder's input, the part of `joint` and the key of each state."""
        return self.projection(states).split(self._source_sizes, -1)

    def source(self, states: Tensor) -> SourceParts:
        queries, tied, joint, keys = self.projections(states)
        decoder, odds = self.decoder, self.link(states)
        weights = decoder.get_parameter("weight_ih_l0")[:, -tied.shape[-1] :]
        biases = decoder.get_parameter("bias_ih_l0") + decoder.get_parameter("bias_hh_l0")
        link_scores = functional.logsigmoid(torch.cat([-odds, odds], -1))
        gates = functional.linear(tied, weights, biases)
        return SourceParts(queries.unflatten(-1, (2, -1)), link_scores, gates, joint, keys)

    def words(self, spellings: Tensor, priors: Tensor) -> WordParts:
        """Returns the parts of target words, from their spellings and their log frequencies."""
        return self._word_parts(self.word_vectors(spellings), priors)

    def copy(self) -> WordParts:
        """Returns one row, for a copy of the tied word. It is only scored: the state advances by the word itself."""
        return self._word_parts(self.copy_vector[None], self.copy_bias)

    def advance(self, gates: Tensor, hidden: Tensor, cell: Tensor) -> tuple[Tensor, Tensor]:
        """Takes one step of the LSTM. `gates` is the sum of the word's and its tied source word's."""
        gates = gates + functional.linear(hidden, self.decoder.get_parameter("weight_hh_l0"))
        admit, keep, candidate, emit = gates.chunk(4, -1)
        cell = keep.sigmoid() * cell + admit.sigmoid() * candidate.tanh()
        return emit.sigmoid() * cell.tanh(), cell

    def prefix(self, hidden: Tensor) -> PrefixParts:
        return PrefixParts(*self.readout(hidden).split(self._prefix_sizes, -1))

    def next_scores(self, prefix: PrefixParts, keys: Tensor, last: Tensor, covered: Tensor, lengths: Tensor) -> Tensor:
        """Returns log P(the next tied position) as [sentence, prefix, position]. `lengths[sentence]` is the end.

        `keys` is [sentence, position, key]. `last` [sentence, prefix] is the position tied last, -1 at the start,
        and `covered` [sentence, prefix, position] holds all that have been tied to.
        """
        positions = torch.arange(keys.shape[1], device=keys.device)
        jumps = positions - last[..., None]
        is_open = ~covered
        open_so_far = is_open.cumsum(-1)
        open_to_last = (is_open & (jumps <= 0)).sum(-1, keepdim=True)
        reached = (open_so_far - open_to_last - (jumps < 0).long()) * is_open
        biases = prefix.biases.float()
        logits = (
            (prefix.query @ keys.transpose(1, 2)).float()
            + biases.gather(-1, jumps.clamp(-LONGEST_JUMP, LONGEST_JUMP) + LONGEST_JUMP)
            + biases.gather(-1, reached.clamp(-MOST_UNCOVERED, MOST_UNCOVERED) + NONE_UNCOVERED)
            + biases[..., FIRST_GAP:] * (is_open & (open_so_far == 1))
        )
        return logits.masked_fill(positions > lengths[:, None, None], -math.inf).log_softmax(-1)

    def _word_parts(self, vectors: Tensor, biases: Tensor) -> WordParts:
        gates = functional.linear(vectors, self.decoder.get_parameter("weight_ih_l0")[:, : vectors.shape[1]])
        query = self.joint_query
        return WordParts(vectors, biases, vectors @ query.weight, biases + vectors @ query.bias, gates)


class JointNetwork(ContextualNetwork):
    """The contextual network with `JointHeads`. A sentence's start slot also stands for its end."""

    # Word choice is learnt in the tables, where a row gets a gradient in few steps only.
    paces: ClassVar = {"pieces.table.weight": 6.0, "labels.weight": 6.0, "heads.features.weight": 2.0}

    def __init__(
        self,
        pieces: nn.Module,
        label_count: int,
        encoder: Encoder,
        heads: JointHeads,
        jump_length: bool = True,
        dropout: float = 0.0,
        word_dropout: float = 0.0,
    ) -> None:
        super().__init__(pieces, label_count, encoder, jump_length, dropout, word_dropout)
        self.heads = heads
        for table in (getattr(pieces, "table", None), self.labels, heads.features):
            if isinstance(table, nn.Embedding):
                nn.init.normal_(table.weight, std=_TABLE_SPREAD)

    def further_losses(self, states: Tensor, batch: Mapping[str, Tensor]) -> dict[str, Tensor]:
        return head_losses(self.heads, states, batch, self._word_dropout)


def head_losses(
    heads: JointHeads, states: Tensor, batch: Mapping[str, Tensor], word_dropout: float
) -> dict[str, Tensor]:
    """Returns each head's mean loss per prediction. `TargetBatches` describes the batch."""
    queries, tied_inputs, source_joint, keys = heads.projections(states)
    vectors = heads.word_vectors(batch["spellings"])
    # A step reads the word before it. The first reads no word, and the slot of the sentence start.
    earlier = rows_of(functional.pad(vectors[1:], (0, 0, 1, 0)), batch["earlier_words"])
    earlier = without_words(earlier, word_dropout * heads.training)
    read = torch.cat([earlier, rows_of(tied_inputs, batch["earlier_slots"])], 2)
    with exact_cudnn(read.device, heads.training):
        prefix = heads.prefix(heads.dropout(lstm_states(heads.decoder, heads.dropout(read))))

    ties, slots = batch["ties"], batch["position_slots"]
    last = functional.pad(ties[:, :-1], (1, 0), value=-1)
    covered = (last[..., None] == torch.arange(slots.shape[1], device=ties.device)).cumsum(1) > 0
    next_scores = heads.next_scores(prefix, rows_of(keys, slots), last, covered, batch["source_lengths"])

    tied = batch["token_slots"]
    hidden = rows_of(prefix.joint.flatten(0, 1), batch["token_steps"]) + rows_of(source_joint, tied)
    word_queries = rows_of(queries.reshape(-1, vectors.shape[1]), 2 * tied + batch["token_links"])
    link_losses = functional.binary_cross_entropy_with_logits(
        heads.link(states).float().squeeze(1), batch["slot_links"], reduction="none"
    )
    return {
        "word": _word_loss(heads, word_queries, vectors, batch),
        "unlinked": _mean(link_losses, batch["slot_weights"]),
        "joint": _word_loss(heads, heads.joint_query(hidden.relu()), vectors, batch),
        "next": _mean(-next_scores.gather(2, ties[..., None]).squeeze(2), batch["step_weights"]),
    }


def _word_loss(heads: JointHeads, queries: Tensor, vectors: Tensor, batch: Mapping[str, Tensor]) -> Tensor:
    """Returns the loss of a softmax over the batch's sample of words, its total drawn to 1. The copy is word 0."""
    vectors, biases = torch.cat([heads.copy_vector[None], vectors[1:]]), batch["word_biases"]
    biases = torch.cat([heads.copy_bias, biases[1:]])
    words = batch["token_words"]
    chosen = torch.stack([words, torch.zeros_like(words)], 1)
    word, copy = functional.linear(queries, vectors, biases).log_softmax(1).gather(1, chosen).float().unbind(1)
    log_total = (queries.float() * rows_of(vectors, words)).sum(1) + biases[words] - word
    likelihood = torch.logaddexp(word, copy.masked_fill(~batch["token_copies"], _IMPOSSIBLE))
    return _mean(_NORMALISATION_WEIGHT * log_total.square() - likelihood, batch["token_weights"])


def _mean(values: Tensor, weights: Tensor) -> Tensor:
    return (values * weights).sum() / weights.float().sum().clamp(min=1)
