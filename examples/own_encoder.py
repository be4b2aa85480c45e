"""Put your own encoder under the WaW model. Run `neureo run demo` first."""

import torch
from torch import Tensor, nn

import neureo
from neureo.nn import Encoder


class Convolutions(Encoder):
    """Each layer sees twice as far as the one below."""

    def __init__(self, input_size: int, width: int, layers: int) -> None:
        super().__init__(input_size, width)
        self.entry = nn.Linear(input_size, width)
        self.layers = nn.ModuleList(nn.Conv1d(width, width, 3, padding=2**n, dilation=2**n) for n in range(layers))

    def forward(self, states: Tensor, lengths: Tensor) -> Tensor:
        is_word = torch.arange(states.shape[1], device=states.device) < lengths[:, None, None]
        states = self.entry(states).transpose(1, 2)
        for layer in self.layers:
            states = states + layer(states * is_word).relu()
        return states.transpose(1, 2)


def main() -> None:
    custom = {"class_path": "own_encoder.Convolutions", "init_args": {"layers": 4}}
    waw = {"model": "contextual", "epochs": 5, "encoder": {"width": 64, "custom": custom}}
    results = neureo.run("demo", "runs/own-encoder", {"waw": waw}, "runs/demo/stages", systems=["baseline", "waw"])
    for name, figures in results["systems"].items():
        print(f"{name}: BLEU {figures['bleu']:.1f}")

    model = neureo.load_waw("runs/own-encoder/systems/waw/model", allow_code=True)
    words = ["die", "Königin", "soll", "der", "Anwalt", "loben", "."]
    (scores,) = model.pair_scores([" ".join(words)])
    print("Translated first:", words[scores[0].argmax()])


if __name__ == "__main__":
    main()
