"""Rank translations with a Hugging Face language model, as a tuned feature. Run `neureo run demo` first.

    python own_language_model.py openai-community/gpt2

Without a model's name or folder, this trains a tiny one on the demo's English. It needs the `transformers` extra.
"""

import sys
from pathlib import Path

import tokenizers
import torch
import transformers
from torch.nn.utils.rnn import pad_sequence

import neureo
from neureo.features import Host, SentenceScore, Training, Translations


class CausalLm(SentenceScore):
    """The log probability of a translation's text."""

    start_weights = (0.05,)
    candidates = 20

    def __init__(self, name: str) -> None:
        self.name = name

    def fit(self, training: Training, folder: Path) -> None:
        """A copy goes into the model directory, which then needs no download."""
        for kind in (transformers.AutoTokenizer, transformers.AutoModelForCausalLM):
            kind.from_pretrained(self.name).save_pretrained(folder)

    def load(self, folder: Path, host: Host) -> None:
        self.tokenizer = transformers.AutoTokenizer.from_pretrained(folder)
        self.model = transformers.AutoModelForCausalLM.from_pretrained(folder).to(host.device)

    @torch.inference_mode()
    def score(self, translations: Translations) -> torch.Tensor:
        texts, size = translations.texts, 32
        batches = (texts[first : first + size] for first in range(0, len(texts), size))
        return torch.cat([log_probs(self.model, self.tokenizer, batch) for batch in batches])


def log_probs(
    model: transformers.PreTrainedModel, tokenizer: transformers.TokenizersBackend, texts: list[str]
) -> torch.Tensor:
    mark = tokenizer.eos_token_id  # GPT-2 has the same one before and after a text
    rows = [torch.tensor([mark, *ids, mark]) for ids in tokenizer(texts, add_special_tokens=False).input_ids]
    ids = pad_sequence(rows, batch_first=True, padding_value=-1).to(model.device)
    logits = model(ids[:, :-1].clamp(min=0), attention_mask=ids[:, :-1] >= 0).logits.float()
    return -torch.nn.functional.cross_entropy(logits.mT, ids[:, 1:], ignore_index=-1, reduction="none").sum(1)


def train_tiny_model(text: Path, folder: str) -> str:
    lines = text.read_text("utf-8").replace(" .", ".").splitlines()
    pieces = tokenizers.ByteLevelBPETokenizer()
    pieces.train_from_iterator(lines, vocab_size=600, special_tokens=["<end>"], show_progress=False)
    tokenizer = transformers.TokenizersBackend(
        tokenizer_object=tokenizers.Tokenizer.from_str(pieces.to_str()), eos_token="<end>"
    )
    torch.manual_seed(1)
    sizes = {"vocab_size": len(tokenizer), "n_embd": 32, "n_layer": 1, "n_head": 2}
    model = transformers.GPT2LMHeadModel(transformers.GPT2Config(bos_token_id=0, eos_token_id=0, **sizes))
    optimizer = torch.optim.AdamW(model.parameters(), 0.01)
    for batch in torch.randint(len(lines), (100, 16)).tolist():
        (-log_probs(model, tokenizer, [lines[index] for index in batch]).mean()).backward()
        optimizer.step()
        optimizer.zero_grad()
    model.save_pretrained(folder)
    tokenizer.save_pretrained(folder)
    return folder


def main() -> None:
    name = sys.argv[1] if sys.argv[1:] else train_tiny_model(Path("runs/demo/data/train.en"), "runs/tiny-lm")
    feature = {"class_path": "own_language_model.CausalLm", "init_args": {"name": name}}
    tune = {"method": "mert", "runs": 1, "iterations": 1, "nbest": CausalLm.candidates}
    settings = {"features.causal_lm": feature, "tune": tune}
    neureo.run("demo", "runs/own-lm", settings, "runs/demo/stages", systems=["baseline"])

    translator = neureo.load("runs/own-lm/systems/baseline/model", allow_code=True)
    print("tuned weight:", translator.weights["causal_lm"])
    for entry in translator.nbest(["die Königin soll der Anwalt loben ."], 3, tokenized=True)[0]:
        print(entry.features["causal_lm"], entry.text)


if __name__ == "__main__":
    main()
