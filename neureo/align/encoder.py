"""Compares the words of a sentence pair by a pretrained multilingual encoder (Jalili Sabet et al. 2020).

On an x86 CPU its linear layers run in 8-bit integers, which multiply twice as fast as floats.
"""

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

from neureo.align.words import Text
from neureo.core.errors import NeureoError
from neureo.core.hub import pinned_commit
from neureo.core.kernels import kernel
from neureo.text.escapes import unescape

# Without VNNI, two products are summed in 16 bits. Weights of 7 bits cannot overflow that.
_LARGEST_INPUT, _LARGEST_WEIGHT, _INPUT_ZERO = 127, 63, 128
_SMALLEST_COLUMN = 0.01
_MAGNITUDE_BITS = np.int32(0x7FFFFFFF)

_RESERVED_POSITIONS = 2  # RoBERTa's positions start at 2
_LONGEST_INPUT = 512
_PROBE_ROWS, _PROBE_PIECES = 4, 30
_CPU_BATCH_PIECES, _GPU_BATCH_PIECES = 768, 16_384


def has_fast_int8() -> bool:
    """Whether the 8-bit operators work here. They belong to PyTorch's compiler and may change, so they are tried."""
    if torch.backends.cpu.get_cpu_capability() not in ("AVX2", "AVX512"):
        return False
    linear, inputs = nn.Linear(64, 1), torch.ones(1, 64)
    nn.init.ones_(linear.weight)
    try:
        return torch.allclose(Int8Linear(linear, inputs)(inputs), linear(inputs))
    except (AttributeError, RuntimeError):
        return False


@torch.no_grad()
def quantize_linears(network: nn.Module, **probe: Tensor) -> None:
    """Quantises a network's linear layers. It is run once on `probe`, to see which input columns are large."""
    linears = {name: module for name, module in network.named_modules() if type(module) is nn.Linear}
    seen: dict[nn.Module, tuple[Tensor, ...]] = {}
    hooks = [linear.register_forward_pre_hook(seen.__setitem__) for linear in linears.values()]
    network(**probe)
    for hook in hooks:
        hook.remove()
    for name, linear in linears.items():
        if linear in seen:
            parent, _, own = name.rpartition(".")
            setattr(network.get_submodule(parent), own, Int8Linear(linear, seen[linear][0]))


class Int8Linear(nn.Module):
    """A linear layer in 8-bit integers.

    Each row of the input has a scale of its own, so one token's outliers do not blur the others in its batch. A
    Transformer also has a few columns that are always large, and half of their excess moves into the weights.
    """

    def __init__(self, linear: nn.Linear, usual_inputs: Tensor) -> None:
        super().__init__()
        weight = linear.weight.detach()
        self._damping = (_column_sizes(weight) / _column_sizes(usual_inputs)).sqrt()
        self.weight, self._scales = _quantized(weight / self._damping, torch.int8, _LARGEST_WEIGHT, 0)
        self._packed = torch.ops.onednn.qlinear_prepack(self.weight, None)
        self._zeros = torch.zeros(linear.out_features, dtype=torch.int64)
        self._bias = torch.zeros(linear.out_features) if linear.bias is None else linear.bias.detach()

    def forward(self, inputs: Tensor) -> Tensor:
        rows, scales = _quantized(inputs.flatten(0, -2) * self._damping, torch.uint8, _LARGEST_INPUT, _INPUT_ZERO)
        products = torch.ops.onednn.qlinear_pointwise(
            rows, 1.0, _INPUT_ZERO, self._packed, self._scales, self._zeros, None, 1.0, 0, torch.float32, "none", [], ""
        )
        return torch.addcmul(self._bias, products, scales[:, None], out=products).unflatten(0, inputs.shape[:-1])


def _column_sizes(values: Tensor) -> Tensor:
    return values.flatten(0, -2).square().mean(0).sqrt().clamp(min=_SMALLEST_COLUMN)


def _quantized(matrix: Tensor, kind: torch.dtype, largest: int, zero: int) -> tuple[Tensor, Tensor]:
    rounded, scales = torch.empty(matrix.shape, dtype=kind), torch.empty(len(matrix))
    _round_rows(matrix.contiguous().numpy(), np.float32(largest), np.int32(zero), rounded.numpy(), scales.numpy())
    return rounded, scales


@kernel
def _round_rows(matrix: np.ndarray, top: np.float32, zero: np.int32, rounded: np.ndarray, scales: np.ndarray) -> None:
    # The bits of positive floats sort as integers do, and only a maximum of integers is vectorised.
    bits, scale_bits = matrix.view(np.int32), scales.view(np.int32)
    for row in range(len(matrix)):
        largest = np.int32(0)
        for column in range(matrix.shape[1]):
            largest = max(largest, np.int32(bits[row, column] & _MAGNITUDE_BITS))
        scale_bits[row] = largest
        scales[row] = max(scales[row], np.float32(1e-20)) / top
        factor = np.float32(1) / scales[row]
        for column in range(matrix.shape[1]):
            rounded[row, column] = np.int32(np.rint(matrix[row, column] * factor)) + zero


class _Window(NamedTuple):
    """Pieces that are read together. Those in `kept` give the states of the sentence's pieces from `start` on."""

    pieces: list[int]
    kept: slice
    start: int


class AlignmentEncoder:
    """The first `layer` layers of a Hugging Face encoder; by default two thirds of them."""

    def __init__(self, name: str, layer: int | None, device: str, commit: str | None = None) -> None:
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
        """Returns the cosines of each pair's cells, pair after pair. A word's vector is the mean over its pieces."""
        sentences = [self._split(words) for words in chain(source, target)]
        states = self._states([list(chain.from_iterable(words)) for words in sentences])
        piece_counts = torch.tensor([len(pieces) for words in sentences for pieces in words], device=self._device)
        vectors = normalize(torch.segment_reduce(normalize(states), "sum", lengths=piece_counts))
        by_sentence = vectors.split([len(words) for words in sentences])
        pairs = zip(by_sentence[: len(source)], by_sentence[len(source) :], strict=True)
        return torch.cat([(rows @ columns.T).flatten() for rows, columns in pairs]).half().cpu().numpy()

    def _split(self, words: Sequence[str]) -> list[list[int]]:
        """Splits words into pieces. In a lowercased sentence a word gets its capital back if that takes fewer."""
        lowercased = all(word == word.lower() for word in words)
        return [self._pieces(word, lowercased) for word in words]

    def _word_pieces(self, word: str, recase: bool) -> list[int]:
        word = unescape(word)
        # Byte-level tokenisers mark the start of a word by the space before it, and the others ignore one.
        forms = (word, word.capitalize()) if recase else (word,)
        splits = (self._tokenizer.encode(f" {form}", add_special_tokens=False).ids or [self._filler] for form in forms)
        return min(splits, key=lambda pieces: (self._unknown in pieces, len(pieces)))

    def _states(self, sentences: Sequence[list[int]]) -> Tensor:
        """Returns the [piece, width] states of all the sentences, one after another."""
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
    """Cuts a long sentence into overlapping windows, so that each piece has a quarter of one on either side."""
    margin, done = width // 4, 0
    while done < len(pieces):
        first = max(min(done - margin, len(pieces) - width), 0)
        end = len(pieces) if first + width >= len(pieces) else first + width - margin
        yield _Window(pieces[first : first + width], slice(done - first, end - first), start + done)
        done = end


def _batches(windows: list[_Window], pieces: int) -> Iterator[list[_Window]]:
    """Yields batches of windows of like length, the longest first."""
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
