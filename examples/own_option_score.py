"""Add a feature of your own, which is trained, tuned and stored like the built-in ones. Run `neureo run demo` first."""

import json
from pathlib import Path

import numpy as np

import neureo
from neureo.features import Host, Options, OptionScore, Training


class LengthMismatch(OptionScore):
    """How far a phrase pair's target is from the length that the training text would give its source."""

    start_weights = (0.02,)

    def __init__(self, power: float) -> None:
        self.power = power

    def fit(self, training: Training, folder: Path) -> None:
        source, target = np.sum([(len(pair.source), len(pair.target)) for pair in training], axis=0)
        (folder / "ratio.json").write_text(json.dumps(target / source))

    def load(self, folder: Path, host: Host) -> None:
        self.ratio = json.loads((folder / "ratio.json").read_text())

    def score(self, options: Options) -> np.ndarray:
        return -(np.abs(options.target.lengths - self.ratio * options.source.lengths) ** self.power)


def main() -> None:
    feature = {"class_path": "own_option_score.LengthMismatch", "init_args": {"power": 2}}
    neureo.run("demo", "runs/own-option-score", {"features.mismatch": feature}, "runs/demo/stages", systems=["waw"])

    translator = neureo.load("runs/own-option-score/systems/waw/model", allow_code=True)
    ((best,),) = translator.nbest(["die Königin soll der Anwalt loben ."], 1, tokenized=True)
    print(best.text)
    print("value:", best.features["mismatch"], "tuned weight:", translator.weights["mismatch"])


if __name__ == "__main__":
    main()
