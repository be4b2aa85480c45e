"""What the joint model's heads with decoder state need of some options, as tables on the model's device."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from neureo.features.joint.words import OptionWords
from neureo.features.options import Options
from neureo.waw.networks.joint import JointHeads, SourceParts, WordParts


class Context(NamedTuple):
    source: SourceParts  # [slot]
    words: WordParts  # [word], with a blank one last, which scores 0
    copy: WordParts
    keys: Tensor  # [input, position, key]: those of the next head
    lengths: Tensor  # [input]
    is_scored: Tensor  # [input, (joint, next)]
    pair_scores: Tensor  # [input, position + 1, position]
    options: Tensor  # [option, (input, first token, word count, entry, the row of `pair_scores` after it)]
    paid: Tensor  # [option, (word, WaW)]: what the stateless heads gave it
    # [token, (word, slot, position, is copy)]: each input's start, each input's end, then the words of the options
    tokens: Tensor
    longest: int  # the most words of one option


def make_context(heads: JointHeads, reading: OptionWords, options: Options) -> Context:
    def upload(array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(reading.source.keys.device)

    target, count = options.target, len(options.inputs)
    # A lattice without a sentence has no next position. To keep the tables narrow, all its words count as position 0.
    has_sentence = np.array([source.lattice.sentence is not None for source in options.inputs])
    lengths = (np.diff(reading.first_slots) - 1) * has_sentence
    key_slots = reading.first_slots[:-1, None] + np.minimum(np.arange(lengths.max() + 1), lengths[:, None])
    pair_scores = np.zeros((count, lengths.max() + 1, lengths.max() + 1), np.float32)
    for matrix, source in zip(pair_scores, options.inputs, strict=True):
        if source.pair_scores is not None:
            matrix[: len(source.pair_scores), : len(source.pair_scores) - 1] = source.pair_scores
    blank, end_slots = np.full(count, len(reading.words.gates)), reading.first_slots[1:] - 1
    owners = np.repeat(options.input, target.lengths)
    positions = (reading.slot - reading.first_slots[owners]) * has_sentence[owners]
    tokens = [
        (blank, end_slots, np.full(count, -1), 0 * lengths),
        (blank, end_slots, lengths, 0 * lengths),
        (reading.word, reading.slot, positions, reading.is_copy),
    ]
    first_tokens, entries = target.offsets[:-1] + 2 * count, options.entry * has_sentence[options.input]
    return Context(
        reading.source,
        WordParts(*(torch.cat([part, part.new_zeros(1, *part.shape[1:])]) for part in reading.words)),
        heads.copy(),
        reading.source.keys[upload(key_slots)],
        upload(lengths),
        upload(np.column_stack([np.ones(count, bool), has_sentence])),
        upload(pair_scores),
        upload(np.column_stack([options.input, first_tokens, target.lengths, entries, options.exit + 1])),
        upload(np.column_stack([reading.scores[:, 0], options.inner_waw])).float(),
        upload(np.concatenate(list(map(np.column_stack, tokens)))),
        int(target.lengths.max()),
    )
