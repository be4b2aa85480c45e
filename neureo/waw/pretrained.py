"""Puts a pretrained Hugging Face encoder under the encoder of a WaW model. It needs the `transformers` extra."""

import copy
import re
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional
from xxhash import xxh3_128

from neureo.core.arrays import Ragged
from neureo.core.errors import NeureoError
from neureo.core.hub import pinned_commit
from neureo.core.plugins import ClassSpec, require_allowed
from neureo.core.storage import read_json, write_json
from neureo.waw.pairs import length_batches
from neureo.waw.readers import Inputs, overlapping_windows
from neureo.waw.state_memory import state_memory

_CONFIG_FILE, _TOKENIZER_FILE = "encoder.json", "encoder-tokenizer.json"
# Plain text encoders. Some other model types hand their configuration to further libraries, or fetch code.
_PLAIN_TYPES = {
    "albert", "bert", "camembert", "convbert", "data2vec-text", "deberta", "deberta-v2", "distilbert", "electra",
    "ernie", "flaubert", "megatron-bert", "mobilebert", "modernbert", "mpnet", "rembert", "roberta", "roformer",
    "squeezebert", "xlm", "xlm-roberta", "xlm-roberta-xl",
}  # fmt: skip
_CODE_KEYS = re.compile(r"_.*|auto_map|quantization_config|.*_implementation")
_CACHING_PIECES = 2000  # in a batch
_RESERVED_POSITIONS = 2  # RoBERTa's positions start at 2
# Some releases of transformers gather hidden states by patching the layers, which mixes up threads.
_ONE_AT_A_TIME = threading.Lock()


class PretrainedPieces:
    """Splits words by the encoder's own tokeniser. Each window of pieces gets its special tokens, such as [CLS]."""

    def __init__(self, config: Any, tokenizer: Any, window: int) -> None:
        self.config, self._tokenizer = config, tokenizer
        tokenizer.no_padding()
        tokenizer.no_truncation()
        tokenizer.encode_special_tokens = True  # a literal [SEP] in a text is a word like any other
        probe = tokenizer.encode("a")
        own = [at for at, sequence in enumerate(probe.sequence_ids) if sequence is not None]
        self._before, self._after, self._filler = probe.ids[: own[0]], probe.ids[own[-1] + 1 :], probe.ids[own[0]]
        positions = getattr(config, "max_position_embeddings", None) or np.inf
        self._window = int(min(window, positions - _RESERVED_POSITIONS - len(self._before) - len(self._after)))

    @classmethod
    def open(cls, name: str, window: int) -> "PretrainedPieces":
        with _fetching(name) as transformers:
            options = {"revision": pinned_commit(name), "trust_remote_code": False}
            config = transformers.AutoConfig.from_pretrained(name, **options)
            tokenizer = transformers.AutoTokenizer.from_pretrained(name, **options).backend_tokenizer
        if getattr(config, "is_encoder_decoder", False):
            raise NeureoError(f"{name} has a decoder too. Name a plain encoder, such as a BERT or XLM-R model.")
        return cls(config, tokenizer, window)

    @classmethod
    def load(cls, folder: Path, window: int) -> "PretrainedPieces":
        stored = read_json(folder / _CONFIG_FILE)
        _check_type(stored["model_type"], folder / _CONFIG_FILE)
        values = {key: value for key, value in stored.items() if not _CODE_KEYS.fullmatch(key)}
        config = _transformers().AutoConfig.for_model(**values)
        from tokenizers import Tokenizer

        try:
            tokenizer = Tokenizer.from_file(str(folder / _TOKENIZER_FILE))
        except Exception as error:  # the library raises nothing narrower
            raise ValueError(f"{_TOKENIZER_FILE} does not parse") from error
        return cls(config, tokenizer, window)

    def save(self, folder: Path) -> None:
        write_json(folder / _CONFIG_FILE, self.config.to_dict() | {"_name_or_path": ""})
        self._tokenizer.save(str(folder / _TOKENIZER_FILE), pretty=False)

    def split(self, words: list[str]) -> list[list[int]]:
        # Byte-level tokenisers mark the start of a word by the space before it, and the others ignore one.
        return [self._tokenizer.encode(f" {word}", add_special_tokens=False).ids or [self._filler] for word in words]

    def inputs(self, pieces: Ragged) -> Inputs:
        windows = overlapping_windows(pieces.lengths, self._window)
        before, after, time = len(self._before), len(self._after), windows.items.shape[1]
        ids = np.pad(pieces.values[windows.items].astype(np.int64), ((0, 0), (before, after)), mode="edge")
        ids[:, :before] = self._before
        np.put_along_axis(ids, before + windows.lengths[:, None] + np.arange(after), self._after, axis=1)
        return {
            "pieces": ids,
            "piece_mask": np.arange(ids.shape[1]) < (before + windows.lengths + after)[:, None],
            "piece_cells": windows.cells // time * ids.shape[1] + before + windows.cells % time,
        }


class PretrainedEmbedding(nn.Module):
    """Gives each piece a mix of the encoder's layers, as the middle ones often know most about syntax.

    The mix is learned only in fine-tuning. A frozen encoder's layers weigh the same, so that training can read one
    stored vector per piece.
    """

    def __init__(self, config: Any, source: str | None, size: int, frozen: bool) -> None:
        """Takes the weights from `source`; without one, they are loaded later."""
        super().__init__()
        options = {"dtype": torch.float32, "trust_remote_code": False}
        if source is None:
            # A stored configuration could otherwise name attention code to fetch.
            self.pretrained = _transformers().AutoModel.from_config(config, attn_implementation="eager", **options)
        else:
            with _fetching(source) as transformers:
                # With `use_kernels`, transformers fetches code. `config` is the one whose type was checked.
                self.pretrained = transformers.AutoModel.from_pretrained(
                    source, revision=pinned_commit(source), config=copy.deepcopy(config), use_kernels=False, **options
                )
        self.pretrained.pooler = None  # DDP allows no weights without a gradient
        self.pretrained.requires_grad_(not frozen)
        self._frozen = frozen
        self.layer_shares = nn.Parameter(torch.zeros(config.num_hidden_layers + 1))
        self.projection = nn.Sequential(nn.LayerNorm(config.hidden_size), nn.Linear(config.hidden_size, size))
        self.train()

    def train(self, mode: bool = True) -> Self:
        super().train(mode)
        self.pretrained.train(mode and not self._frozen)
        return self

    def forward(self, inputs: Mapping[str, Tensor]) -> Tensor:
        if "piece_states" not in inputs:
            remembers = state_memory.is_open and not self.layer_shares.requires_grad  # it is not being trained
            return self.projection(self._remembered_layers(inputs) if remembers else self._mixed_layers(inputs))
        # The shares stay as they are, but DDP allows no weights without a gradient.
        return self.projection(inputs["piece_states"] + 0 * self.layer_shares.sum(0, keepdim=True))

    @cached_property
    def digest(self) -> str:
        """A hash of all that decides the mixed layers, as it was when first asked for."""
        digest = xxh3_128(self.pretrained.config.to_json_string().encode())
        for weights in (self.layer_shares, *self.pretrained.parameters()):
            digest.update(weights.detach().cpu().contiguous().numpy().data)
        return digest.hexdigest()

    @torch.no_grad()
    def stored_states(self, splitter: PretrainedPieces, pieces: Ragged) -> Ragged:
        """Computes these sentences' `piece_states`, normalised as the projection does, so that they fit 16 bits."""
        states = np.empty((len(pieces.values), splitter.config.hidden_size), np.float16)
        places = Ragged(np.arange(len(states)), pieces.offsets)
        for batch in length_batches(pieces.lengths, _CACHING_PIECES):
            arrays = splitter.inputs(pieces.select(batch)).items()
            mixed = self._mixed_layers(
                {name: torch.as_tensor(each, device=self.layer_shares.device) for name, each in arrays}
            )
            states[places.select(batch).values] = functional.layer_norm(mixed, mixed.shape[1:]).cpu().numpy()
        return Ragged(states, pieces.offsets)

    def _remembered_layers(self, inputs: Mapping[str, Tensor]) -> Tensor:
        """Returns what `_mixed_layers` does, but reads only the windows that `state_memory` lacks."""
        ids, mask = inputs["pieces"], inputs["piece_mask"]
        time, lengths = ids.shape[1], mask.sum(1).tolist()
        keys = [(self.digest, *row[:length]) for row, length in zip(ids.tolist(), lengths, strict=True)]
        rows = list(map(state_memory.get, keys))
        if new := [at for at, row in enumerate(rows) if row is None]:
            cells = torch.arange(len(new) * time, device=ids.device)
            states = self._mixed_layers({"pieces": ids[new], "piece_mask": mask[new], "piece_cells": cells})
            with _ONE_AT_A_TIME:
                for at, row in zip(new, states.cpu().split(time), strict=True):
                    rows[at] = row[: lengths[at]].clone()
                    state_memory.add(keys[at], rows[at])
        padded = torch.cat([functional.pad(row, (0, 0, 0, time - len(row))) for row in rows])
        return padded.to(ids.device)[inputs["piece_cells"]]

    def _mixed_layers(self, inputs: Mapping[str, Tensor]) -> Tensor:
        with _ONE_AT_A_TIME:
            output = self.pretrained(inputs["pieces"], attention_mask=inputs["piece_mask"], output_hidden_states=True)
        layers = torch.stack([states.flatten(0, 1)[inputs["piece_cells"]] for states in output.hidden_states])
        return (self.layer_shares.softmax(0)[:, None, None] * layers).sum(0)


def _check_type(model_type: str, file: Path) -> None:
    if model_type not in _PLAIN_TYPES:
        module = re.sub(r"\W", "_", model_type) or "_"
        require_allowed(ClassSpec(class_path=f"transformers.models.{module}"), file)


def _transformers() -> Any:
    try:
        import transformers
    except ImportError:
        raise NeureoError("A pretrained encoder needs the `transformers` extra. Install Neureo with it.") from None
    return transformers


@contextmanager
def _fetching(name: str) -> Iterator[Any]:
    transformers = _transformers()
    try:
        yield transformers
    except (OSError, ValueError, AttributeError) as error:
        reason = str(error).partition("\n")[0]
        raise NeureoError(f"The encoder {name} cannot be loaded ({reason}). Check `encoder.pretrained`.") from None
