"""Compute the losses of the joint model's four heads."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import torch
from torch import Tensor
from torch.nn import functional

from neureo.core.devices import exact_cudnn
from neureo.waw.networks.layers import lstm_states, rows_of, without_words

if TYPE_CHECKING:
    from neureo.waw.networks.joint import JointHeads

_NORMALISATION_WEIGHT = 0.2  # of the squared log of a word head's total probability (Devlin et al. 2014)
_IMPOSSIBLE = -1e4


def head_losses(
    heads: "JointHeads", states: Tensor, batch: Mapping[str, Tensor], word_dropout: float
) -> dict[str, Tensor]:
    """Return each head's mean loss per prediction. `TargetBatches` describes the batch."""
    queries, tied_inputs, source_joint, keys = heads.projections(states)
    vectors = heads.word_vectors(batch["spellings"])
    # A step reads the word before it. The first reads no word, and the slot of the sentence start.
    earlier = rows_of(functional.pad(vectors[1:], (0, 0, 1, 0)), batch["earlier_words"])
    earlier = without_words(earlier, word_dropout * heads.training)
    read = torch.cat([earlier, rows_of(tied_inputs, batch["earlier_slots"])], 2)
    with exact_cudnn(read.device, heads.training):
        outlook = heads.outlook(heads.dropout(lstm_states(heads.decoder, heads.dropout(read))))

    ties, slots = batch["ties"], batch["position_slots"]
    last = functional.pad(ties[:, :-1], (1, 0), value=-1)
    covered = (last[..., None] == torch.arange(slots.shape[1], device=ties.device)).cumsum(1) > 0
    next_scores = heads.next_scores(outlook, rows_of(keys, slots), last, covered, batch["source_lengths"])

    tied = batch["token_slots"]
    hidden = rows_of(outlook.joint.flatten(0, 1), batch["token_steps"]) + rows_of(source_joint, tied)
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


def _word_loss(heads: "JointHeads", queries: Tensor, vectors: Tensor, batch: Mapping[str, Tensor]) -> Tensor:
    """A softmax over the batch's sample of the vocabulary, whose total is drawn towards 1. The copy is word 0."""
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
