"""How alike the words of a sentence pair are to a Hugging Face encoder (Jalili Sabet et al. 2020)."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import torch
import xxhash
from torch import Tensor, nn
from torch.nn.functional import normalize

from neureo.align.int8 import has_fast_int8, quantize_linears
from neureo.align.words import Text
from neureo.core.errors import NeureoError
from neureo.core.hub import pinned_commit
from neureo.text.escapes import unescape

_RESERVED_POSITIONS = 2  # RoBERTa's positions start at 2
_LONGEST_INPUT = 512
_PROBE_ROWS, _PROBE_PIECES = 4, 30
_CPU_BATCH_PIECES, _GPU_BATCH_PIECES = 768, 16_384


class _Window(NamedTuple):
    """Pieces that are read together. Those in `kept` give the states of the sentence's pieces from `start` on."""

    pieces: list[int]
    kept: slice
    start: int


class AlignmentEncoder:
    def __init__(self, name: str, layer: int | None, device: str, commit: str | None = None) -> None:
        """Only the layers up to `layer` are loaded; by default two thirds of them."""
        options = {"revision": commit or pinned_commit(name), "trust_remote_code": False}
        with _fetching(name) as transformers:
            config = transformers.AutoConfig.from_pretrained(name, **options)
            if getattr(config, "is_encoder_decoder", False):
                raise NeureoError(f"{name} has a decoder too. Name a plain encoder, such as a BERT or XLM-R model.")
            depth = config.num_hidden_layers
            if layer is not None and layer > depth:
                raise NeureoError(f"{name} has {depth} layers. Set `encoder_layer` to {depth} or less.")
            config.num_hidden_layers = layer or max(round(depth * 2 / 3), 1)
            tokenizer = transformers.AutoTokenizer.from_pretrained(name, **options)
            self._tokenizer, self._unknown = tokenizer.backend_tokenizer, tokenizer.unk_token_id
            self._network = transformers.AutoModel.from_pretrained(
                name, config=config, dtype=torch.float32, use_kernels=False, **options
            )
        self._network.pooler = None
        self._device = torch.device(device)
        self.identity = _digest(self._network, self._tokenizer)  # names the work that is kept for resuming
        self._network.eval().to(device)
        self._tokenizer.no_padding()
        self._tokenizer.no_truncation()
        self._tokenizer.encode_special_tokens = True  # a literal [SEP] in a text is a word like any other
        probe = self._tokenizer.encode("a")
        own = [at for at, sequence in enumerate(probe.sequence_ids) if sequence is not None]
        self._before, self._after, self._filler = probe.ids[: own[0]], probe.ids[own[-1] + 1 :], probe.ids[own[0]]
        positions = min(getattr(config, "max_position_embeddings", None) or _LONGEST_INPUT, _LONGEST_INPUT)
        self._width = positions - _RESERVED_POSITIONS - len(self._before) - len(self._after)
        self._pieces = cache(self._word_pieces)
        if self._device.type == "cpu" and has_fast_int8():
            shape = _PROBE_ROWS, min(_PROBE_PIECES, self._width)
            rows = np.random.default_rng(0).integers(self._tokenizer.get_vocab_size(), size=shape).tolist()
            quantize_linears(self._network, input_ids=torch.tensor([self._before + row + self._after for row in rows]))

    @torch.inference_mode()
    def similarities(self, source: Text, target: Text) -> np.ndarray:
        """The cosines of each pair's cells, one pair after another. A word's vector is the mean over its pieces."""
        sentences = [self._split(words) for words in chain(source, target)]
        states = self._states([list(chain.from_iterable(words)) for words in sentences])
        piece_counts = torch.tensor([len(pieces) for words in sentences for pieces in words], device=self._device)
        vectors = normalize(torch.segment_reduce(normalize(states), "sum", lengths=piece_counts))
        by_sentence = vectors.split([len(words) for words in sentences])
        pairs = zip(by_sentence[: len(source)], by_sentence[len(source) :], strict=True)
        return torch.cat([(rows @ columns.T).flatten() for rows, columns in pairs]).half().cpu().numpy()

    def _split(self, words: Sequence[str]) -> list[list[int]]:
        """Each word's pieces. In a lowercased sentence a word gets its capital back if that takes fewer of them."""
        lowercased = all(word == word.lower() for word in words)
        return [self._pieces(word, lowercased) for word in words]

    def _word_pieces(self, word: str, recase: bool) -> list[int]:
        word = unescape(word)
        # Byte-level tokenisers mark the start of a word by the space before it, and the others ignore one.
        forms = (word, word.capitalize()) if recase else (word,)
        splits = (self._tokenizer.encode(f" {form}", add_special_tokens=False).ids or [self._filler] for form in forms)
        return min(splits, key=lambda pieces: (self._unknown in pieces, len(pieces)))

    def _states(self, sentences: Sequence[list[int]]) -> Tensor:
        """[piece, width] for the pieces of all the sentences, one after another."""
        windows: list[_Window] = []
        total = 0
        for pieces in sentences:
            windows.extend(_windows(pieces, self._width, total))
            total += len(pieces)
        states = torch.empty(total, self._network.config.hidden_size, device=self._device)
        for batch in _batches(windows, _CPU_BATCH_PIECES if self._device.type == "cpu" else _GPU_BATCH_PIECES):
            marked = [self._before + window.pieces + self._after for window in batch]
            longest = len(marked[0])
            ids = torch.tensor([row + [self._filler] * (longest - len(row)) for row in marked], device=self._device)
            mask = torch.arange(longest) < torch.tensor([[len(row)] for row in marked])
            output = self._network(input_ids=ids, attention_mask=mask.to(self._device)).last_hidden_state
            for window, row in zip(batch, output[:, len(self._before) :], strict=True):
                kept = row[window.kept]
                states[window.start : window.start + len(kept)] = kept
        return states


def _digest(network: nn.Module, tokenizer: Any) -> bytes:
    digest = xxhash.xxh3_128(tokenizer.to_str().encode())
    for weights in network.parameters():
        digest.update(weights.detach().contiguous().numpy().data)
    return digest.digest()


def _windows(pieces: list[int], width: int, start: int) -> Iterator[_Window]:
    """A long sentence is read in overlapping windows, so that each piece has a quarter of one on either side."""
    margin, done = width // 4, 0
    while done < len(pieces):
        first = max(min(done - margin, len(pieces) - width), 0)
        end = len(pieces) if first + width >= len(pieces) else first + width - margin
        yield _Window(pieces[first : first + width], slice(done - first, end - first), start + done)
        done = end


def _batches(windows: list[_Window], pieces: int) -> Iterator[list[_Window]]:
    """Windows of like length, the longest first."""
    windows, done = sorted(windows, key=lambda window: -len(window.pieces)), 0
    while done < len(windows):
        batch = windows[done : done + max(pieces // len(windows[done].pieces), 1)]
        yield batch
        done += len(batch)


@contextmanager
def _fetching(name: str) -> Iterator[Any]:
    try:
        import transformers
    except ImportError:
        remedy = 'Install it in Neureo\'s folder: pip install ".[transformers]"'
        raise NeureoError(f"Aligning with an encoder needs the `transformers` extra. {remedy}.") from None
    # The library would list all the weights of the layers that are left out.
    verbosity, bars = transformers.logging.get_verbosity(), transformers.logging.is_progress_bar_enabled()
    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
    try:
        yield transformers
    except (OSError, ValueError, AttributeError) as error:
        reason = str(error).partition("\n")[0]
        raise NeureoError(f"The encoder {name} cannot be loaded ({reason}). Check the aligner's `encoder`.") from None
    finally:
        transformers.logging.set_verbosity(verbosity)
        if bars:
            transformers.logging.enable_progress_bar()
